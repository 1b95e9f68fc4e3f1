using System.Runtime.InteropServices;

namespace SparCml.Interop;

/// <summary>The collectives as C functions.</summary>
internal static class Collectives
{
    [UnmanagedCallersOnly]
    public static nint Barrier(nint group, double seconds) => Groups.On(group, ranks =>
        ranks.World.BarrierAsync(seconds > 0 ? ranks.Options with { Timeout = TimeSpan.FromSeconds(seconds) } : ranks.Options));

    [UnmanagedCallersOnly]
    public static nint AllReduce(nint group, nint values, long length, int type, int operation) =>
        Groups.On(group, ranks => Reducer.For(type).AllReduce(ranks, values, length, (Operation)operation));

    [UnmanagedCallersOnly]
    public static nint Reduce(nint group, nint values, long length, int type, int operation, int root) =>
        Groups.On(group, ranks => Reducer.For(type).Reduce(ranks, values, length, (Operation)operation, root));

    [UnmanagedCallersOnly]
    public static nint ReduceScatter(nint group, nint input, nint output, long length, int type, int operation) =>
        Groups.On(group, ranks => Reducer.For(type).ReduceScatter(ranks, input, output, length, (Operation)operation));

    [UnmanagedCallersOnly]
    public static nint AllReduceRows(
        nint group, nint rows, nint values, long count, long tableRows, long rowLength, int type, int operation)
    {
        HeldRows.Start();
        nint sum = Hold(group, rows, values, count, tableRows, rowLength, type, operation);
        HeldRows.Start();
        return sum;
    }

    [UnmanagedCallersOnly]
    public static nint HoldRows(nint group, nint rows, nint values, long count, long tableRows, long rowLength, int type, int operation) =>
        Hold(group, rows, values, count, tableRows, rowLength, type, operation);

    [UnmanagedCallersOnly]
    public static void StartHeldRows() => HeldRows.Start();

    [UnmanagedCallersOnly]
    public static long CountRows(nint sum) => Handles.ResultOrNull<ISummedRows>(sum)?.Count ?? -1;

    [UnmanagedCallersOnly]
    public static nint CopyRows(nint sum, nint rows, nint values) =>
        Handles.DoLocally(() => Handles.ResultOf<ISummedRows>(sum).CopyTo(rows, values));

    [UnmanagedCallersOnly]
    public static nint Broadcast(nint group, nint bytes, long length, int root) => Groups.On(group, ranks =>
        Buffers.InSlabs<byte>(ranks, bytes, length, slab => ranks.World.BroadcastInPlaceAsync(slab, root, ranks.DirectOptions)));

    [UnmanagedCallersOnly]
    public static nint AllGather(nint group, nint input, nint output, long length) => Groups.On(group, ranks =>
        ranks.World.AllGatherDenseAsync<byte>(
            Buffers.At<byte>(input, length), Buffers.At<byte>(output, length * ranks.World.Size), ranks.DirectOptions));

    [UnmanagedCallersOnly]
    public static nint AllToAll(nint group, nint inputs, nint outputs) => Groups.On(group, ranks =>
        AllToAllAsync(ranks, Buffers.InTable(inputs, ranks.World.Size), Buffers.InTable(outputs, ranks.World.Size)));

    private static nint Hold(nint group, nint rows, nint values, long count, long tableRows, long rowLength, int type, int operation) =>
        Handles.Catching(() => Reducer.For(type).AllReduceRows(
            Groups.Get(group), Buffers.At<long>(rows, count).Span, values, tableRows, rowLength, (Operation)operation));

    private static async Task AllToAllAsync(Group group, Memory<byte>[] inputs, Memory<byte>[] outputs)
    {
        ReadOnlyMemory<byte>[] blocks = Array.ConvertAll(inputs, block => (ReadOnlyMemory<byte>)block);
        byte[][] received = await group.World.AllToAllBytesAsync(blocks, group.Options).ConfigureAwait(false);
        for (int rank = 0; rank < outputs.Length; rank++)
        {
            if (received[rank].Length != outputs[rank].Length)
            {
                throw new CollectiveMismatchException(
                    $"Rank {rank} sent {received[rank].Length} bytes, where rank {group.World.Rank} has room for {outputs[rank].Length}.",
                    [rank]);
            }
        }

        for (int rank = 0; rank < outputs.Length; rank++)
            received[rank].CopyTo(outputs[rank]);
    }
}
