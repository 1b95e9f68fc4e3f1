using System.Buffers;
using System.Numerics;
using System.Runtime.InteropServices;
using SparCml.Learning.Common;

namespace SparCml.Learning.Deltas;

/// <summary>The calls of one <see cref="WeightSync"/>'s broadcast, which block.</summary>
internal sealed record SyncCalls(Communicator World, CollectiveOptions Options, CancellationToken Cancellation)
{
    // So many batches are under way while the source makes the next.
    private const int BatchesInFlight = 4;

    public List<T> Exchange<T>(Action<BinaryWriter> write, Func<BinaryReader, T> read) =>
        World.Exchange(write, read, Options, Cancellation);

    /// <summary>Broadcasts batch after batch, as its length and then its bytes. The root makes them, and the others take them.</summary>
    /// <remarks>Buffers are used again, since the first touch of fresh memory would take a tenth of the time.</remarks>
    public void Stream<TBatch>(
        IEnumerable<TBatch> batches, int root, Action<TBatch, IBufferWriter<byte>> make, Action<TBatch, ReadOnlyMemory<byte>> take)
    {
        if (World.Rank == root)
            Send(batches, make);
        else
            Receive(batches, root, take);
    }

    private void Send<TBatch>(IEnumerable<TBatch> batches, Action<TBatch, IBufferWriter<byte>> make)
    {
        Queue<(ArrayBufferWriter<byte> Buffer, Task Calls)> inFlight = new();
        foreach (TBatch batch in batches)
        {
            ArrayBufferWriter<byte> buffer = inFlight.Count < BatchesInFlight ? new() : EndOldest();
            make(batch, buffer);
            Task length = Broadcast<int>(new[] { buffer.WrittenCount }, World.Rank);
            Task bytes = Broadcast(MemoryMarshal.AsMemory(buffer.WrittenMemory), World.Rank);
            inFlight.Enqueue((buffer, Task.WhenAll(length, bytes)));
        }

        while (inFlight.Count > 0)
            EndOldest();

        ArrayBufferWriter<byte> EndOldest()
        {
            (ArrayBufferWriter<byte> buffer, Task calls) = inFlight.Dequeue();
            World.Wait(calls);
            buffer.ResetWrittenCount();
            return buffer;
        }
    }

    /// <summary>It takes each batch while the next arrives in the other buffer.</summary>
    private void Receive<TBatch>(IEnumerable<TBatch> batches, int root, Action<TBatch, ReadOnlyMemory<byte>> take)
    {
        ArrayBufferWriter<byte>[] buffers = [new(), new()];
        int[] length = [0];
        Action? takeLast = null;
        foreach ((int number, TBatch batch) in batches.Index())
        {
            World.Wait(Broadcast<int>(length, root));
            Memory<byte> bytes = buffers[number % 2].GetMemory(length[0])[..length[0]];
            Task arrival = Broadcast(bytes, root);
            takeLast?.Invoke();
            World.Wait(arrival);
            takeLast = () => take(batch, bytes);
        }

        takeLast?.Invoke();
    }

    private Task Broadcast<T>(Memory<T> values, int root)
        where T : unmanaged, INumber<T> =>
        World.BroadcastInPlaceAsync(values, root, Options with { AllowsPartialWrites = true }, Cancellation);
}
