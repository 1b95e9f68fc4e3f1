using SparCml.Kernels.Coding;
using SparCml.Kernels.Memory;

namespace SparCml.Actors.Messages;

/// <summary>The types of message. The numbers go on the wire.</summary>
internal enum MessageKind : byte
{
    Heartbeat = 0,
    Goodbye = 1,
    Abort = 2,
    Begun = 3,
    Replan = 4,
    Inquiry = 5,
    NotBegun = 6,
    Trickle = 7,
    BarrierStep = 16,
    FoldPart = 17,
    DoublingStep = 18,
    HalvingStep = 19,
    SplitPart = 20,
    RingStep = 21,
    GatheredPart = 22,
    BroadcastPart = 23,
    DenseSwitch = 24,
    QuantizedBuckets = 25,
    ProbeStep = 26,
}

/// <summary>What one rank sends another. Whoever holds a message owns its buffers, and hands it on or disposes it.</summary>
internal abstract record Message(MessageKind Kind) : IDisposable
{
    public int Generation { get; set; }

    /// <summary>The sender's rank in the whole group. It does not travel: the connection tells it.</summary>
    public int Source { get; set; }

    /// <summary>Whether it may pass the messages that are queued for the same rank. Its meaning must not rest on their order.</summary>
    public virtual bool IsUrgent => false;

    public virtual void Dispose()
    {
    }
}

/// <summary>The sender is alive.</summary>
/// <param name="HasTraffic">Whether data has been reaching the sender, which is progress for the ranks that wait on it.</param>
internal sealed record Heartbeat(bool HasTraffic) : Message(MessageKind.Heartbeat)
{
    public override bool IsUrgent => true;
}

/// <summary>Stands for the bytes that a real link would be delivering while a test transport holds a frame back whole.</summary>
/// <param name="IsData">Whether they are a call's data, and so progress as well as a sign of life.</param>
internal sealed record Trickle(bool IsData) : Message(MessageKind.Trickle)
{
    public override bool IsUrgent => true;
}

/// <summary>The sender has sent all it ever will in this generation or, as a reply, has read all that the leaver sent.</summary>
/// <param name="IsReply">Whether it answers a goodbye.</param>
/// <param name="Cause">The loss that makes the sender leave, if any.</param>
/// <param name="IsFinal">Whether the sender leaves the group for good, and so takes no part in choosing the next generation.</param>
internal sealed record Goodbye(bool IsReply, Fault? Cause, bool IsFinal = false) : Message(MessageKind.Goodbye);

/// <summary>A message about one call. It may arrive before the receiver has made that call.</summary>
internal abstract record CallMessage(MessageKind Kind, CallId Call) : Message(Kind);

/// <summary>The call has failed.</summary>
internal sealed record Abort(CallId Call, Fault Fault) : CallMessage(MessageKind.Abort, Call)
{
    public override bool IsUrgent => true;
}

/// <summary>The sender has made this call and, if it wants a reply, waits to hear that the receiver has too.</summary>
internal sealed record Begun(CallId Call, Signature Signature, bool WantsReply) : CallMessage(MessageKind.Begun, Call)
{
    public override bool IsUrgent => true;
}

/// <summary>The sender's call is nearing its timeout, and it asks whether the receiver is the cause.</summary>
internal sealed record Inquiry(CallId Call) : CallMessage(MessageKind.Inquiry, Call)
{
    public override bool IsUrgent => true;
}

/// <summary>Answers an <see cref="Inquiry"/>: the sender has not made the call, and no earlier call holds it up.</summary>
internal sealed record NotBegun(CallId Call) : CallMessage(MessageKind.NotBegun, Call)
{
    public override bool IsUrgent => true;
}

/// <summary>The ranks chose different plans, so all start the call again on the plan that needs no history.</summary>
internal sealed record Replan(CallId Call) : CallMessage(MessageKind.Replan, Call);

/// <summary>What every data message states.</summary>
/// <param name="Call">The call.</param>
/// <param name="Signature">The call as the sender made it.</param>
/// <param name="Plan">A tag of the sender's plan.</param>
/// <param name="Ordinal">How many data messages of this call the sender sent this receiver before, which shows a gap.</param>
/// <param name="LargestInput">The most entries in any input that the sender has heard of.</param>
/// <param name="PicosecondsPerByte">The slowest pace of the call before this one that the sender has heard of; 0 for none.</param>
internal readonly record struct DataHeader(
    CallId Call, Signature Signature, int Plan, int Ordinal, int LargestInput, int PicosecondsPerByte = 0);

/// <summary>Chunks of a vector. The type tells the phase of the algorithm that they belong to.</summary>
internal abstract record DataMessage(MessageKind Kind, DataHeader Header, Chunk[] Chunks) : CallMessage(Kind, Header.Call)
{
    public int PayloadBytes { get; } = Total(Chunks);

    /// <summary>Whether it belongs to the timing of the links, which is neither paced nor counted as the application's traffic.</summary>
    public bool IsProbe => Header.Signature.Kind == CollectiveKind.Probe;

    /// <summary>The buffers that make up the payload, in their order on the wire. The message still owns them.</summary>
    public IEnumerable<Lease> Buffers
    {
        get
        {
            foreach (Chunk chunk in Chunks)
            {
                if (chunk.Values.LengthBytes > 0)
                    yield return chunk.Values;
                if (chunk.Scales.LengthBytes > 0)
                    yield return chunk.Scales;
                if (chunk.Indices.LengthBytes > 0)
                    yield return chunk.Indices;
            }
        }
    }

    public static DataMessage Create(MessageKind kind, DataHeader header, Chunk[] chunks) => kind switch
    {
        MessageKind.BarrierStep => new BarrierStep(header, chunks),
        MessageKind.FoldPart => new FoldPart(header, chunks),
        MessageKind.DoublingStep => new DoublingStep(header, chunks),
        MessageKind.HalvingStep => new HalvingStep(header, chunks),
        MessageKind.SplitPart => new SplitPart(header, chunks),
        MessageKind.RingStep => new RingStep(header, chunks),
        MessageKind.GatheredPart => new GatheredPart(header, chunks),
        MessageKind.BroadcastPart => new BroadcastPart(header, chunks),
        MessageKind.DenseSwitch => new DenseSwitch(header, chunks),
        MessageKind.QuantizedBuckets => new QuantizedBuckets(header, chunks),
        MessageKind.ProbeStep => new ProbeStep(header, chunks),
        _ => throw new ArgumentOutOfRangeException(nameof(kind)),
    };

    public void CopyPayloadTo(Span<byte> destination)
    {
        foreach (Lease buffer in Buffers)
        {
            buffer.Bytes.CopyTo(destination);
            destination = destination[(int)buffer.LengthBytes..];
        }
    }

    /// <summary>Copies whatever of the payload lies in a caller's memory.</summary>
    public void Detach(BufferPool pool)
    {
        foreach (Chunk chunk in Chunks)
            chunk.Detach(pool);
    }

    public sealed override void Dispose()
    {
        foreach (Chunk chunk in Chunks)
            chunk.Dispose();
        base.Dispose();
    }

    private static int Total(Chunk[] chunks)
    {
        int bytes = 0;
        foreach (Chunk chunk in chunks)
            bytes += chunk.PayloadBytes;
        return bytes;
    }
}

/// <summary>One round of a barrier.</summary>
internal sealed record BarrierStep(DataHeader Header, Chunk[] Chunks) : DataMessage(MessageKind.BarrierStep, Header, Chunks);

/// <summary>The input of a rank beyond the largest power of two, or the result going back to it.</summary>
internal sealed record FoldPart(DataHeader Header, Chunk[] Chunks) : DataMessage(MessageKind.FoldPart, Header, Chunks);

/// <summary>All that the sender has summed so far.</summary>
internal sealed record DoublingStep(DataHeader Header, Chunk[] Chunks) : DataMessage(MessageKind.DoublingStep, Header, Chunks);

/// <summary>The half of the sender's range that the receiver goes on with.</summary>
internal sealed record HalvingStep(DataHeader Header, Chunk[] Chunks) : DataMessage(MessageKind.HalvingStep, Header, Chunks);

/// <summary>The sender's input within the range that the receiver sums.</summary>
internal sealed record SplitPart(DataHeader Header, Chunk[] Chunks) : DataMessage(MessageKind.SplitPart, Header, Chunks);

/// <summary>A range's partial sum on its way round the ring.</summary>
internal sealed record RingStep(DataHeader Header, Chunk[] Chunks) : DataMessage(MessageKind.RingStep, Header, Chunks);

/// <summary>Finished ranges of the result.</summary>
internal sealed record GatheredPart(DataHeader Header, Chunk[] Chunks) : DataMessage(MessageKind.GatheredPart, Header, Chunks);

/// <summary>The root's vector on its way down the tree.</summary>
internal sealed record BroadcastPart(DataHeader Header, Chunk[] Chunks) : DataMessage(MessageKind.BroadcastPart, Header, Chunks);

/// <summary>The first dense data from a rank whose input was sparse, in whichever phase that happens.</summary>
internal sealed record DenseSwitch(DataHeader Header, Chunk[] Chunks) : DataMessage(MessageKind.DenseSwitch, Header, Chunks);

/// <summary>Dense data as QSGD buckets, in whichever phase.</summary>
internal sealed record QuantizedBuckets(DataHeader Header, Chunk[] Chunks) : DataMessage(MessageKind.QuantizedBuckets, Header, Chunks);

/// <summary>Bytes that mean nothing, sent to time a link.</summary>
internal sealed record ProbeStep(DataHeader Header, Chunk[] Chunks) : DataMessage(MessageKind.ProbeStep, Header, Chunks);
