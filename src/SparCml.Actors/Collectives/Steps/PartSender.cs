using System.Numerics;
using SparCml.Actors.Messages;
using SparCml.Kernels.Sums;

namespace SparCml.Actors.Collectives;

/// <summary>A part that is being sent chunk by chunk.</summary>
internal sealed class OutgoingPart<T>(int peer, Step step, Part<T> part)
    where T : unmanaged
{
    public int Peer => peer;

    public Step Step => step;

    public Part<T> Part => part;

    /// <summary>Where the next chunk starts.</summary>
    public int Position { get; set; } = part.Start;

    public bool IsComplete { get; set; }
}

/// <summary>Cuts parts into chunks, codes them for their link, and sends them. It borrows every part and chunk that it is given.</summary>
/// <param name="strand">Where they go.</param>
/// <param name="neutral">The value that a dense part need not send.</param>
/// <param name="isPlain">Whether all values travel as they are, which is what makes the dense algorithms a baseline.</param>
/// <param name="beginsDense">Whether dense data is expected of this rank from the start, and so is no news to an observer.</param>
internal sealed class PartSender<T>(Strand strand, T neutral, bool isPlain, bool beginsDense)
    where T : unmanaged, INumber<T>
{
    private bool _hasBeenDense = beginsDense;

    /// <summary>Sends a part, each chunk as soon as it is coded.</summary>
    public Routine SendAsync(int peer, Step step, Part<T> part) => SendMoreAsync(new OutgoingPart<T>(peer, step, part), int.MaxValue);

    public async Routine SendMoreAsync(OutgoingPart<T> outgoing, int maxChunks)
    {
        Part<T> part = outgoing.Part;
        ChunkEncoder<T> encoder = Encoder(strand.Group.AreNear(strand.Rank, outgoing.Peer), shareOfWork: 1);
        for (int sent = 0; sent < maxChunks && !outgoing.IsComplete; sent++)
        {
            Chunk chunk = encoder.Next(part, outgoing.Position);
            outgoing.Position = chunk.Shape.End;
            outgoing.IsComplete = chunk.Shape.End == part.End;
            strand.Send(outgoing.Peer, outgoing.Step, chunk.Shape.Start == part.Start ? [Announce(StartOf(part)), chunk] : [chunk]);
            await strand.Call.WorkedAsync(WorkCosts.Code(chunk.Shape, part.IsDense));
        }
    }

    /// <summary>
    /// How many chunks keep the link to a peer full. On a long one that is all: a probe cannot fill it, and so cannot tell what it holds.
    /// </summary>
    public int ChunksAhead(int peer)
    {
        LinkCosts link = strand.Call.Context.Planner.LinkAsSeen(strand.Group.AreNear(strand.Rank, peer));
        return link.SecondsPerByte == 0 || link.IsLong
            ? int.MaxValue
            : 2 + (int)(link.LatencySeconds / link.SecondsPerByte / MessageBatch.MaxBytes);
    }

    /// <summary>Codes a part once, to be sent to several ranks. The caller owns the result.</summary>
    public async Routine<CodedPart> EncodeAsync(Part<T> part)
    {
        // Coding is half of the work, and decoding the other half. Among many receivers the first hardly counts.
        ChunkEncoder<T> encoder = Encoder(strand.Group.IsOnOneMachine, shareOfWork: strand.Size > 3 ? 0.5 : 1);
        var coded = new CodedPart(StartOf(part));
        try
        {
            int position = part.Start;
            do
            {
                Chunk chunk = encoder.Next(part, position);
                coded.Chunks.Add(chunk);
                position = chunk.Shape.End;
                await strand.Call.WorkedAsync(WorkCosts.Code(chunk.Shape, part.IsDense));
            }
            while (position < part.End);
            return coded;
        }
        catch
        {
            coded.Dispose();
            throw;
        }
    }

    /// <summary>Sends parts as they are coded, in as few messages as their size allows.</summary>
    public void Forward(int peer, Step step, params ReadOnlySpan<CodedPart> parts)
    {
        var batch = new MessageBatch(strand, peer, step);
        foreach (CodedPart part in parts)
        {
            for (int i = 0; i < part.Chunks.Count; i++)
                batch.Add(part.Chunks[i].Retain(), i == 0 ? Announce(part.Start) : null);
        }

        batch.Flush();
    }

    /// <summary>Sends a part to all the other ranks of a host. It is put in the region once, where all of them read it.</summary>
    public async Routine PublishAsync(Step step, Part<T> part)
    {
        if (strand.Size == 1)
            return;
        using CodedPart coded = await EncodeAsync(part);
        for (int i = 0; i < coded.Chunks.Count && strand.Call.Context.Region is { } region; i++)
        {
            using Chunk chunk = coded.Chunks[i];
            coded.Chunks[i] = (Chunk)chunk.RetainOrCopyInto(region, strand.Call.Context.Pool);
        }

        for (int offset = 1; offset < strand.Size; offset++)
            Forward((strand.Rank + offset) % strand.Size, step, coded);
    }

    /// <summary>Passes on a chunk of a part that is still arriving.</summary>
    public void Relay(int peer, Step step, PartStart start, Chunk chunk) =>
        strand.Send(peer, step, chunk.Shape.Start == start.Start ? [Announce(start), chunk.Retain()] : [chunk.Retain()]);

    public static PartStart StartOf(Part<T> part) =>
        part.IsDense ? new DenseSwitch(part.Start, part.End) : new SparseStart(part.Start, part.End, part.Count);

    private PartStart Announce(PartStart start)
    {
        if (start is not DenseSwitch dense)
            return start;
        bool isFirst = !_hasBeenDense;
        _hasBeenDense = true;
        return dense.IsSendersFirst == isFirst ? dense : dense with { IsSendersFirst = isFirst };
    }

    private ChunkEncoder<T> Encoder(bool isNear, double shareOfWork)
    {
        const double GigabitSecondsPerByte = 8e-9;
        double secondsPerByte = isPlain ? 0 : strand.Call.Context.Planner.LinkAsSeen(isNear).SecondsPerByte / shareOfWork;
        // Within one process a byte costs nothing, since buffers pass by reference.
        if (secondsPerByte > 0 && strand.Call.Collective.Options.PrefersFewerBytes)
            secondsPerByte = Math.Max(secondsPerByte, GigabitSecondsPerByte);
        return new ChunkEncoder<T>(strand.Call.Context.Pool, neutral, secondsPerByte);
    }
}
