using SparCml.Learning.Common;

namespace SparCml.Learning.Deltas;

/// <summary>The calls of one <see cref="WeightSync"/>'s broadcast, which block.</summary>
internal sealed record SyncCalls(Communicator World, CollectiveOptions Options, CancellationToken Cancellation)
{
    // So many batches are under way while the source makes the next, and the receivers take the last.
    private const int BatchesInFlight = 4;

    public List<T> Exchange<T>(Action<BinaryWriter> write, Func<BinaryReader, T> read) =>
        World.Exchange(write, read, Options, Cancellation);

    /// <summary>Broadcasts batch after batch. Only the root makes them, and only the others take them.</summary>
    public void Stream<TBatch>(IEnumerable<TBatch> batches, int root, Func<TBatch, byte[]> make, Action<TBatch, byte[]> take)
    {
        Queue<(TBatch Batch, Task<byte[]> Call)> inFlight = new();
        foreach (TBatch batch in batches)
        {
            inFlight.Enqueue((batch, World.BroadcastBytesAsync(World.Rank == root ? make(batch) : [], root, Options, Cancellation)));
            if (inFlight.Count == BatchesInFlight)
                EndOldest();
        }

        while (inFlight.Count > 0)
            EndOldest();

        void EndOldest()
        {
            (TBatch batch, Task<byte[]> call) = inFlight.Dequeue();
            byte[] bytes = World.Wait(call);
            if (World.Rank != root)
                take(batch, bytes);
        }
    }
}
