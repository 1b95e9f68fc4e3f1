using SparCml.Actors.Messages;
using SparCml.Kernels.Memory;

namespace SparCml.Actors.Collectives;

/// <summary>Borrows the chunk of a block that begins at <paramref name="offsetBytes"/>.</summary>
internal delegate void ChunkWriter(ByteChunk chunk, long offsetBytes);

/// <summary>Passes the chunks of blocks on to other ranks as they come. Small ones share messages, until it has to wait.</summary>
internal sealed class BlockRelay(Strand strand, Step step) : IDisposable
{
    private readonly Dictionary<int, MessageBatch> _batches = [];

    /// <summary>Whether several full chunks share a message to a rank that reads them in the region.</summary>
    /// <remarks>That saves most messages but delays the first chunk, so it suits a call whose readers have their own work first.</remarks>
    public bool BundlesChunks { get; init; }

    /// <summary>Borrows a block of this rank's, and sends it to some ranks.</summary>
    /// <param name="block">It may lie in the caller's memory.</param>
    /// <param name="onward">The ranks.</param>
    /// <param name="kept">If given, gets the block's chunks, of which none lies in the caller's memory.</param>
    public async Routine SendAsync(ByteBlock block, int[] onward, ByteBlock? kept = null)
    {
        foreach (ByteChunk chunk in block.Chunks)
        {
            ByteChunk sent = Pass(chunk, onward);
            if (kept is null)
                sent.Dispose();
            else
                kept.Keep(kept.Continue(sent));
            await WorkedAsync(chunk.PayloadBytes);
        }
    }

    /// <summary>Receives one block, and passes each chunk on to the ranks in <paramref name="onward"/>.</summary>
    /// <returns>The block, which the caller owns. It keeps no chunk that <paramref name="write"/> has had.</returns>
    public async Routine<ByteBlock> ReceiveAsync(int peer, int[] onward, ChunkWriter? write = null)
    {
        using var block = new ByteBlock();
        while (!block.IsComplete)
        {
            Call.ContentAwaiter next = strand.ReceiveAsync(peer, step);
            if (!next.IsCompleted)
                Flush();
            long offsetBytes = block.FilledBytes;
            using ByteChunk arrived = block.Continue(await next);
            using ByteChunk chunk = Pass(arrived, onward);
            if (write is null)
                block.Keep((ByteChunk)chunk.Retain());
            else
                write(chunk, offsetBytes);
            await WorkedAsync(chunk.PayloadBytes);
        }

        return block.Retain();
    }

    /// <summary>Sends what has waited for company. The relay holds nothing afterwards.</summary>
    public void Flush()
    {
        foreach (MessageBatch batch in _batches.Values)
            batch.Flush();
    }

    public void Dispose()
    {
        foreach (MessageBatch batch in _batches.Values)
            batch.Discard();
    }

    /// <returns>The chunk as it was sent, which the caller owns: in the region, if ranks of this host are to read it.</returns>
    private ByteChunk Pass(ByteChunk chunk, int[] onward)
    {
        RankContext context = strand.Call.Context;
        IRegion? region = HasNearRank(onward) ? context.Region : null;
        var sent = (ByteChunk)(region is null ? chunk.RetainOrCopy(context.Pool) : chunk.RetainOrCopyInto(region, context.Pool));
        foreach (int peer in onward)
        {
            if (!_batches.TryGetValue(peer, out MessageBatch? batch))
                _batches[peer] = batch = new MessageBatch(strand, peer, step) { LimitBytes = MessageBytesTo(peer) };
            batch.Add(sent.Retain());
            if (batch.IsFull)
                batch.Flush();
        }

        return sent;
    }

    private int MessageBytesTo(int peer)
    {
        bool readsRegion = strand.Call.Context.Planner.SharesMemory && strand.Group.AreNear(peer, strand.Rank);
        return BundlesChunks && readsRegion ? Frame.MaxPayloadBytes : MessageBatch.MaxBytes;
    }

    private bool HasNearRank(int[] ranks)
    {
        foreach (int rank in ranks)
        {
            if (strand.Group.AreNear(rank, strand.Rank))
                return true;
        }

        return false;
    }

    /// <summary>Nothing waits for company through a pause.</summary>
    private Call.TurnAwaiter WorkedAsync(int copiedBytes)
    {
        Call.TurnAwaiter turn = strand.Call.WorkedAsync(WorkCosts.Copy(copiedBytes));
        if (!turn.IsCompleted)
            Flush();
        return turn;
    }
}
