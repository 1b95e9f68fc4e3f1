using System.Runtime.InteropServices;
using MessagePack;
using SparCml.Kernels.Coding;
using SparCml.Kernels.Memory;
using SparCml.Kernels.Sums;

namespace SparCml.Actors.Messages;

/// <summary>Reads a message field by field. A byte on the wire picks among fixed cases, and never names a type.</summary>
internal static class MessageReader
{
    /// <summary>The message retains <paramref name="payload"/>, which the caller still disposes.</summary>
    /// <exception cref="InvalidDataException">The bytes are no message.</exception>
    public static Message Read(ReadOnlyMemory<byte> header, Lease payload, int source) => Read(header, new PayloadCursor(payload), source);

    /// <inheritdoc cref="Read(ReadOnlyMemory{byte}, Lease, int)"/>
    public static Message Read(ReadOnlyMemory<byte> header, PayloadCursor payload, int source)
    {
        try
        {
            var reader = new MessagePackReader(header);
            var kind = (MessageKind)reader.ReadByte();
            int generation = reader.ReadInt32();
            Message message = kind == MessageKind.Data
                ? ReadData(ref reader, ref payload, generation, source)
                : ReadControl(ref reader, kind) with { Generation = generation, Source = source };
            if (!reader.End || !payload.IsAtEnd)
            {
                message.Dispose();
                throw new InvalidDataException("A message has bytes left over.");
            }

            return message;
        }
        catch (Exception e)
            when (e is MessagePackSerializationException or EndOfStreamException or OverflowException or ArgumentOutOfRangeException)
        {
            throw new InvalidDataException("A message's header is malformed.", e);
        }
    }

    /// <summary>Reads a frame that lies whole in one buffer, which the caller still disposes.</summary>
    public static Message ReadFrame(Lease frame, int source)
    {
        if (frame.LengthBytes < Frame.PrefixBytes)
            throw new InvalidDataException("A frame is cut short.");
        (int headerBytes, int payloadBytes) = Frame.ReadPrefix(frame.Bytes);
        if (Frame.PrefixBytes + headerBytes + payloadBytes != frame.LengthBytes)
            throw new InvalidDataException("A frame does not have the length that it states.");
        using Lease payload = frame.Retain<byte>(Frame.PrefixBytes + headerBytes, payloadBytes);
        return Read(frame.Bytes.Slice(Frame.PrefixBytes, headerBytes).ToArray(), payload, source);
    }

    private static Message ReadControl(ref MessagePackReader reader, MessageKind kind) => kind switch
    {
        MessageKind.Heartbeat => new Heartbeat(reader.ReadBoolean()),
        MessageKind.Trickle => new Trickle(reader.ReadBoolean()),
        MessageKind.Goodbye => new Goodbye(reader.ReadBoolean(), reader.TryReadNil() ? null : ReadFault(ref reader), reader.ReadBoolean()),
        MessageKind.Blocked => new Blocked(reader.ReadString(), (Blockage)reader.ReadByte()),
        MessageKind.Offer => new Offer(ReadCall(ref reader), reader.ReadInt64(), reader.ReadInt32()),
        MessageKind.Deadlock => new Deadlock(ReadFault(ref reader)),
        MessageKind.Abort => new Abort(ReadCall(ref reader), ReadFault(ref reader)),
        MessageKind.Begun => new Begun(ReadCall(ref reader), ReadSignature(ref reader), reader.ReadBoolean()),
        MessageKind.Replan => new Replan(ReadCall(ref reader)),
        MessageKind.Inquiry => new Inquiry(ReadCall(ref reader)),
        MessageKind.NotBegun => new NotBegun(ReadCall(ref reader)),
        _ => throw new InvalidDataException($"A message is of the unknown type {kind}."),
    };

    private static DataMessage ReadData(ref MessagePackReader reader, ref PayloadCursor payload, int generation, int source)
    {
        var header = new DataHeader(
            ReadCall(ref reader), ReadSignature(ref reader), Plan: reader.ReadInt32(), Ordinal: reader.ReadInt32(),
            LargestInput: reader.ReadInt32(), PicosecondsPerByte: reader.ReadInt32(), Strand: reader.ReadInt32());
        var step = Step.Of((CollectivePhase)reader.ReadByte(), reader.ReadInt32());
        var contents = new Content[ReadCount(ref reader, Frame.MaxContents)];
        try
        {
            for (int i = 0; i < contents.Length; i++)
                contents[i] = ReadContent(ref reader, ref payload);
        }
        catch
        {
            Array.ForEach(contents, content => content?.Dispose());
            throw;
        }

        return new DataMessage(header, step, ImmutableCollectionsMarshal.AsImmutableArray(contents))
        {
            Generation = generation,
            Source = source,
        };
    }

    private static Content ReadContent(ref MessagePackReader reader, ref PayloadCursor payload)
    {
        var kind = (ContentKind)reader.ReadByte();
        return kind switch
        {
            ContentKind.SparseStart => new SparseStart(reader.ReadInt32(), reader.ReadInt32(), reader.ReadInt32()),
            ContentKind.DenseSwitch => new DenseSwitch(reader.ReadInt32(), reader.ReadInt32()),
            ContentKind.ByteChunk => new ByteChunk(reader.ReadInt64(), payload.Take(reader.ReadUInt32()).Values),
            ContentKind.ValueChunk or ContentKind.BFloat16Chunk or ContentKind.Float16Chunk or ContentKind.QuantizedBuckets =>
                ReadChunk(ref reader, kind, ref payload),
            ContentKind.SharedPart when payload.IsInSharedMemory => ReadSharedPart(ref reader, ref payload),
            ContentKind.SharedPart => throw new InvalidDataException("A message names shared memory, on a link that has none."),
            _ => throw new InvalidDataException($"A message has content of the unknown type {kind}."),
        };
    }

    /// <summary>All is read before any buffer is taken, so that an error leaks none.</summary>
    private static Chunk ReadChunk(ref MessagePackReader reader, ContentKind kind, ref PayloadCursor payload)
    {
        var shape = new ChunkShape(reader.ReadInt32(), reader.ReadInt32(), reader.ReadInt32(), (IndexCoding)reader.ReadByte());
        long valueBytes = reader.ReadUInt32();
        long indexBytes = reader.ReadUInt32();
        bool isQuantized = kind == ContentKind.QuantizedBuckets;
        long scaleBytes = isQuantized ? reader.ReadUInt32() : 0;
        PackedShape form = isQuantized ? new PackedShape(reader.ReadInt32(), reader.ReadInt32(), reader.ReadInt32()) : default;
        (Lease values, Lease scales, Lease indices) = payload.Take(valueBytes, scaleBytes, indexBytes);
        return kind switch
        {
            ContentKind.ValueChunk => new ValueChunk(shape, indices, values),
            ContentKind.BFloat16Chunk => new BFloat16Chunk(shape, indices, values),
            ContentKind.Float16Chunk => new Float16Chunk(shape, indices, values),
            _ => new QuantizedBuckets(shape, indices, form, scales, values),
        };
    }

    private static SharedPart ReadSharedPart(ref MessagePackReader reader, ref PayloadCursor payload)
    {
        int start = reader.ReadInt32();
        int end = reader.ReadInt32();
        bool isDense = reader.ReadBoolean();
        ContentBuffers buffers = payload.Take(valueBytes: reader.ReadInt64(), indexBytes: reader.ReadInt64());
        return new SharedPart(start, end, isDense, buffers.Indices, buffers.Values);
    }

    private static CallId ReadCall(ref MessagePackReader reader) => new(reader.ReadInt64(), reader.ReadInt64());

    private static Signature ReadSignature(ref MessagePackReader reader) => new(
        (CollectiveKind)reader.ReadByte(), (ValueKind)reader.ReadByte(), reader.ReadInt32(), reader.ReadString() ?? "",
        (Algorithm)reader.ReadByte(), reader.ReadInt32(), reader.ReadInt32(), reader.ReadInt64(), reader.ReadInt32());

    private static Fault ReadFault(ref MessagePackReader reader)
    {
        var kind = (FaultKind)reader.ReadByte();
        int[] ranks = new int[ReadCount(ref reader, Frame.MaxListedRanks)];
        for (int i = 0; i < ranks.Length; i++)
            ranks[i] = reader.ReadInt32();
        return new Fault(kind, ranks, reader.ReadString() ?? "");
    }

    private static int ReadCount(ref MessagePackReader reader, int most)
    {
        int count = reader.ReadArrayHeader();
        return (uint)count <= most ? count : throw new InvalidDataException($"A message lists {count} items, and the limit is {most}.");
    }
}
