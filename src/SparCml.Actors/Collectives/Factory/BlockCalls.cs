using System.Runtime.CompilerServices;
using SparCml.Actors.Messages;
using SparCml.Kernels.Sums;

namespace SparCml.Actors.Collectives;

/// <summary>The calls that move blocks bit for bit. Each copies its input at once, and writes its output only at the end.</summary>
/// <remarks>With <see cref="CollectiveOptions.AllowsPartialWrites"/>, three of them read and write the caller's memory as they go.</remarks>
internal static class BlockCalls
{
    public static Collective<byte[]> BroadcastBytes(this CollectiveFactory factory, ReadOnlyMemory<byte> bytes, int root)
    {
        Signature signature = Sign<byte>(factory, CollectiveKind.BroadcastBytes, length: 0, factory.CheckRoot(root));
        var input = ByteBlock.CopyOf(factory.Group.Rank == root ? bytes.Span : default);
        return factory.Create(signature, input, async call =>
        {
            using ByteBlock? arrived = await Blocks.BroadcastAsync(call, input, root);
            return (arrived ?? input).ToArray();
        });
    }

    public static Collective<bool> BroadcastBits<T>(this CollectiveFactory factory, Memory<T> values, int root)
        where T : unmanaged
    {
        Signature signature = Sign<T>(factory, CollectiveKind.BroadcastInPlace, values.Length, factory.CheckRoot(root));
        ByteBlock input = InputOf<T>(factory, factory.Group.Rank == root ? values : default);
        return factory.Create(signature, input, async call =>
        {
            bool streams = OutgrowsCache<T>(factory.Group, values.Length);
            ChunkWriter? write = factory.Options.AllowsPartialWrites ? WriterTo(values, streams) : null;
            using ByteBlock? arrived = await Blocks.BroadcastAsync(call, input, root, write);
            return arrived is null || WriteInOrder([arrived], values.Span, streams);
        });
    }

    public static Collective<byte[][]> AllGatherBytes(this CollectiveFactory factory, ReadOnlyMemory<byte> bytes)
    {
        Signature signature = Sign<byte>(factory, CollectiveKind.AllGatherBytes, length: 0);
        var input = ByteBlock.CopyOf(bytes.Span);
        return factory.Create(signature, input, async call =>
        {
            using OwnedList<ByteBlock> blocks = await Blocks.AllGatherAsync(call, input);
            return ToArrays(blocks);
        });
    }

    public static Collective<bool> AllGatherDense<T>(this CollectiveFactory factory, ReadOnlyMemory<T> input, Memory<T> output)
        where T : unmanaged
    {
        long wanted = (long)input.Length * factory.Group.Size;
        if (output.Length != wanted)
        {
            throw new ArgumentException(
                $"The output holds {output.Length} values, but {factory.Group.Size} inputs of {input.Length} make {wanted}.",
                    nameof(output));
        }

        Signature signature = Sign<T>(factory, CollectiveKind.AllGatherDense, input.Length);
        ByteBlock mine = InputOf(factory, input);
        return factory.Create(signature, mine, async call =>
        {
            bool streams = OutgrowsCache<T>(factory.Group, output.Length);
            Func<int, ChunkWriter>? writerFor =
                factory.Options.AllowsPartialWrites ? rank => WriterTo(output.Slice(rank * input.Length, input.Length), streams) : null;
            using OwnedList<ByteBlock> blocks = await Blocks.AllGatherAsync(call, mine, writerFor);
            return WriteInOrder(blocks, output.Span, streams);
        });
    }

    public static Collective<byte[][]> AllToAllBytes(this CollectiveFactory factory, IReadOnlyList<ReadOnlyMemory<byte>> blocks)
    {
        ArgumentNullException.ThrowIfNull(blocks);
        if (blocks.Count != factory.Group.Size)
            throw new ArgumentException($"There are {blocks.Count} blocks for {factory.Group.Size} ranks.", nameof(blocks));
        Signature signature = Sign<byte>(factory, CollectiveKind.AllToAllBytes, length: 0);
        OwnedList<ByteBlock> outgoing = [.. blocks.Select(block => ByteBlock.CopyOf(block.Span))];
        return factory.Create(signature, outgoing, async call =>
        {
            using OwnedList<ByteBlock> incoming = await Blocks.AllToAllAsync(call, outgoing);
            return ToArrays(incoming);
        });
    }

    public static Collective<bool> AllToAll<T>(this CollectiveFactory factory, ReadOnlyMemory<T> input, Memory<T> output)
        where T : unmanaged
    {
        int size = factory.Group.Size;
        if (input.Length % size != 0)
            throw new ArgumentException($"{input.Length} values do not make equal blocks for {size} ranks.", nameof(input));
        if (output.Length != input.Length)
            throw new ArgumentException($"The output holds {output.Length} values, but the input {input.Length}.", nameof(output));
        Signature signature = Sign<T>(factory, CollectiveKind.AllToAll, input.Length);
        int length = input.Length / size;
        OwnedList<ByteBlock> outgoing =
            [.. Enumerable.Range(0, size).Select(rank => ByteBlock.CopyOf(input.Span.Slice(rank * length, length)))];
        return factory.Create(signature, outgoing, async call =>
        {
            using OwnedList<ByteBlock> incoming = await Blocks.AllToAllAsync(call, outgoing);
            return WriteInOrder(incoming, output.Span, OutgrowsCache<T>(factory.Group, output.Length));
        });
    }

    public static Collective<bool> Send<T>(this CollectiveFactory factory, ReadOnlyMemory<T> values, int destination, int tag)
        where T : unmanaged
    {
        Signature signature = SignTransfer<T>(factory);
        Group group = factory.Group;
        int receiver = OtherMember(group, destination, nameof(destination));
        ByteBlock input = InputOf(factory, values);
        Collective<bool> send = factory.Create(signature, input, call => Transfer.SendAsync(call, input));
        send.Group = group.Between(sender: group.Self, receiver);
        send.Envelope = new Envelope(IsSend: true, group.Context, receiver, tag);
        return send;
    }

    /// <summary>It writes as the values come, whatever the options say.</summary>
    public static Collective<Received> Receive<T>(this CollectiveFactory factory, Memory<T> room, int? source, int tag)
        where T : unmanaged
    {
        Signature signature = SignTransfer<T>(factory);
        Group group = factory.Group;
        int? sender = source is { } named ? OtherMember(group, named, nameof(source)) : null;
        if (group.Size == 1)
            throw new ArgumentException("A group of one has no other rank to receive from.", nameof(source));
        Collective<Received> receive = factory.Create(signature, input: null, async call =>
        {
            long lengthBytes = await Transfer.ReceiveAsync(call, WriterToStartOf(room));
            int rank = Array.IndexOf(group.Members, call.Collective.Group.Members[Transfer.Sender]);
            return new Received(rank, Length: (int)(lengthBytes / Unsafe.SizeOf<T>()));
        });
        receive.Envelope = new Envelope(IsSend: false, group.Context, sender, tag);
        return receive;
    }

    private static Signature SignTransfer<T>(CollectiveFactory factory) => factory.Options.Name is null
        ? Sign<T>(factory, CollectiveKind.Transfer, length: 0)
        : throw new ArgumentException("A send and a receive are matched by their tag, and take no name.");

    /// <returns>Its rank in the whole group.</returns>
    private static int OtherMember(Group group, int rank, string parameter) => (uint)rank < group.Size && rank != group.Rank
        ? group.Members[rank]
        : throw new ArgumentOutOfRangeException(
            parameter, $"The {parameter} is {rank}, but has to be one of ranks 0 to {group.Size - 1} other than this one, {group.Rank}.");

    private static ChunkWriter WriterToStartOf<T>(Memory<T> room)
        where T : unmanaged => (chunk, offsetBytes) =>
        {
            long length = chunk.BlockBytes / Unsafe.SizeOf<T>();
            if (length > room.Length)
                throw new InvalidDataException($"It has {length} {typeof(T).Name} values, and the receive has room for {room.Length}.");
            WriterTo(room[..(int)length], streams: false)(chunk, offsetBytes);
        };

    /// <summary>Nothing is combined, so the reduction and the algorithm play no part.</summary>
    private static Signature Sign<T>(CollectiveFactory factory, CollectiveKind kind, int length, int root = 0)
    {
        if (factory.Options.Compression != Compression.None)
            throw new ArgumentException($"{kind} moves {typeof(T).Name} values bit for bit, and takes no compression.");
        (factory.Options with { Reduction = Reduction.Sum }).Validate<T>();
        return new Signature(kind, ValueKinds.Of<T>(), length, Operation: "", Algorithm.Auto, Bits: 0, BucketSize: 0, Detail: root);
    }

    private static ByteBlock InputOf<T>(CollectiveFactory factory, ReadOnlyMemory<T> values)
        where T : unmanaged => factory.Options.AllowsPartialWrites ? ByteBlock.Borrow(values) : ByteBlock.CopyOf(values.Span);

    /// <summary>Whether outputs of this length, one for each rank of the host, are better written past the cache.</summary>
    private static bool OutgrowsCache<T>(Group group, int length)
    {
        long bytesOfHost = (long)length * Unsafe.SizeOf<T>() * group.Hosts.Local.Size;
        return DenseLoop.Streams<byte>(int.CreateSaturating(bytesOfHost));
    }

    private static ChunkWriter WriterTo<T>(Memory<T> output, bool streams)
        where T : unmanaged => (chunk, offsetBytes) =>
        {
            CheckLength<T>(chunk.BlockBytes, output.Length);
            ByteBlock.Copy(chunk, output.Span[(int)(offsetBytes / Unsafe.SizeOf<T>())..], streams);
        };

    private static void CheckLength<T>(long blockBytes, int length)
    {
        long dueBytes = (long)length * Unsafe.SizeOf<T>();
        if (blockBytes != dueBytes)
            throw new InvalidDataException($"A block has {blockBytes} bytes, where {dueBytes} were due.");
    }

    private static byte[][] ToArrays(List<ByteBlock> blocks) => [.. blocks.Select(block => block.ToArray())];

    /// <summary>Lays equally long blocks end to end, but for the chunks that were written as they came.</summary>
    private static bool WriteInOrder<T>(List<ByteBlock> blocks, Span<T> output, bool streams)
        where T : unmanaged
    {
        int length = output.Length / blocks.Count;
        foreach (ByteBlock block in blocks)
            CheckLength<T>(block.LengthBytes, length);
        for (int i = 0; i < blocks.Count; i++)
            blocks[i].CopyTo(output.Slice(i * length, length), streams);
        return true;
    }
}
