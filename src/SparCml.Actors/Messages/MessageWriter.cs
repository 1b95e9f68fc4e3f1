using System.Buffers;
using System.Runtime.InteropServices;
using MessagePack;
using SparCml.Kernels.Memory;

namespace SparCml.Actors.Messages;

/// <summary>Writes a message's prefix and header. The payload stays where it is.</summary>
/// <remarks>
/// It is written out by hand, since a header describes buffers that lie outside it, and since a formatter that is generated at run time
/// would stall a rank's thread at the first message of each type.
/// </remarks>
internal static class MessageWriter
{
    // A message is measured and then, mostly at once and on the same thread, framed. It is immutable, so its head is written only once.
    [ThreadStatic]
    private static Head? s_latest;

    /// <summary>The bytes that the message takes on a stream.</summary>
    public static int FrameBytes(Message message) => WriteHead(message).Length + ((message as DataMessage)?.PayloadBytes ?? 0);

    /// <summary>The bytes before the payload, at the start of a buffer with <paramref name="spareBytes"/> more.</summary>
    public static Lease RentHead(Message message, BufferPool pool, int spareBytes = 0)
    {
        ReadOnlySpan<byte> head = WriteHead(message);
        Lease buffer = pool.Rent<byte>(head.Length + spareBytes);
        head.CopyTo(buffer.Bytes);
        return buffer;
    }

    /// <summary>Copies a whole frame into one buffer.</summary>
    public static Lease WriteFrame(Message message, BufferPool pool)
    {
        if (message is not DataMessage data)
            return RentHead(message, pool);
        Lease frame = RentHead(message, pool, data.PayloadBytes);
        data.CopyPayloadTo(frame.Bytes[^data.PayloadBytes..]);
        return frame;
    }

    /// <returns>The bytes before the payload, valid until this thread's next call.</returns>
    private static ReadOnlySpan<byte> WriteHead(Message message)
    {
        Head latest = s_latest ??= new Head();
        if (ReferenceEquals(latest.Message, message))
            return latest.Buffer.WrittenSpan;
        latest.Message = null;
        latest.Buffer.ResetWrittenCount();
        latest.Buffer.Advance(Frame.PrefixBytes);
        var writer = new MessagePackWriter(latest.Buffer);
        writer.Write((byte)message.Kind);
        writer.Write(message.Generation);
        WriteBody(ref writer, message);
        writer.Flush();
        Span<byte> head = MemoryMarshal.AsMemory(latest.Buffer.WrittenMemory).Span;
        Frame.WritePrefix(head, head.Length - Frame.PrefixBytes, (message as DataMessage)?.PayloadBytes ?? 0);
        latest.Message = message;
        return head;
    }

    private static void WriteBody(ref MessagePackWriter writer, Message message)
    {
        if (message is CallMessage { Call: var call })
            Write(ref writer, call);
        switch (message)
        {
            case DataMessage data:
                Write(ref writer, data.Header.Signature);
                writer.Write(data.Header.Plan);
                writer.Write(data.Header.Ordinal);
                writer.Write(data.Header.LargestInput);
                writer.Write(data.Header.PicosecondsPerByte);
                writer.Write(data.Header.Strand);
                writer.Write((byte)data.Step.Phase);
                writer.Write(data.Step.Number);
                writer.WriteArrayHeader(data.Contents.Length);
                foreach (Content content in data.Contents)
                    Write(ref writer, content);
                break;
            case Begun begun:
                Write(ref writer, begun.Signature);
                writer.Write(begun.WantsReply);
                break;
            case Abort abort:
                Write(ref writer, abort.Fault);
                break;
            case Goodbye goodbye:
                writer.Write(goodbye.IsReply);
                if (goodbye.Cause is null)
                    writer.WriteNil();
                else
                    Write(ref writer, goodbye.Cause);
                writer.Write(goodbye.IsFinal);
                break;
            case Blocked blocked:
                writer.Write(blocked.What?[..Math.Min(blocked.What.Length, Frame.MaxTextCharacters)]);
                writer.Write((byte)blocked.How);
                break;
            case Offer offer:
                Write(ref writer, offer.Call);
                writer.Write(offer.Context);
                writer.Write(offer.Tag);
                break;
            case Deadlock deadlock:
                Write(ref writer, deadlock.Fault);
                break;
            case Heartbeat heartbeat:
                writer.Write(heartbeat.HasTraffic);
                break;
            case Trickle trickle:
                writer.Write(trickle.IsData);
                break;
        }
    }

    private static void Write(ref MessagePackWriter writer, CallId call)
    {
        writer.Write(call.Stream);
        writer.Write(call.Sequence);
    }

    private static void Write(ref MessagePackWriter writer, Signature signature)
    {
        writer.Write((byte)signature.Kind);
        writer.Write((byte)signature.Values);
        writer.Write(signature.Dimension);
        writer.Write(signature.Operation);
        writer.Write((byte)signature.Algorithm);
        writer.Write(signature.Bits);
        writer.Write(signature.BucketSize);
        writer.Write(signature.Detail);
        writer.Write(signature.RowLength);
    }

    private static void Write(ref MessagePackWriter writer, Content content)
    {
        switch (content)
        {
            case ValueChunk chunk:
                Write(ref writer, ContentKind.ValueChunk, chunk, chunk.Values);
                break;
            case SparseStart sparse:
                Write(ref writer, ContentKind.SparseStart, sparse);
                writer.Write(sparse.EntryCount);
                break;
            case DenseSwitch dense:
                Write(ref writer, ContentKind.DenseSwitch, dense);
                break;
            case BFloat16Chunk chunk:
                Write(ref writer, ContentKind.BFloat16Chunk, chunk, chunk.Codes);
                break;
            case Float16Chunk chunk:
                Write(ref writer, ContentKind.Float16Chunk, chunk, chunk.Codes);
                break;
            case QuantizedBuckets buckets:
                Write(ref writer, ContentKind.QuantizedBuckets, buckets, buckets.Codes);
                writer.Write(buckets.Scales.LengthBytes);
                writer.Write(buckets.Form.Bits);
                writer.Write(buckets.Form.BucketSize);
                writer.Write(buckets.Form.Offset);
                break;
            case ByteChunk bytes:
                writer.Write((byte)ContentKind.ByteChunk);
                writer.Write(bytes.BlockBytes);
                writer.Write(bytes.Bytes.LengthBytes);
                break;
            case SharedPart part:
                writer.Write((byte)ContentKind.SharedPart);
                writer.Write(part.Start);
                writer.Write(part.End);
                writer.Write(part.IsDense);
                writer.Write(part.Values.LengthBytes);
                writer.Write(part.Indices.LengthBytes);
                break;
        }
    }

    private static void Write(ref MessagePackWriter writer, ContentKind kind, PartStart start)
    {
        writer.Write((byte)kind);
        writer.Write(start.Start);
        writer.Write(start.End);
    }

    private static void Write(ref MessagePackWriter writer, ContentKind kind, Chunk chunk, Lease values)
    {
        writer.Write((byte)kind);
        writer.Write(chunk.Shape.Start);
        writer.Write(chunk.Shape.End);
        writer.Write(chunk.Shape.Count);
        writer.Write((byte)chunk.Shape.Coding);
        writer.Write(values.LengthBytes);
        writer.Write(chunk.Indices.LengthBytes);
    }

    private static void Write(ref MessagePackWriter writer, Fault fault)
    {
        writer.Write((byte)fault.Kind);
        int listed = Math.Min(fault.Ranks.Length, Frame.MaxListedRanks);
        writer.WriteArrayHeader(listed);
        foreach (int rank in fault.Ranks.AsSpan(0, listed))
            writer.Write(rank);
        writer.Write(fault.Text.AsSpan(0, Math.Min(fault.Text.Length, Frame.MaxTextCharacters)));
    }

    private sealed class Head
    {
        public ArrayBufferWriter<byte> Buffer { get; } = new(256);

        public Message? Message { get; set; }
    }
}
