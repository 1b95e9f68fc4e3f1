using System.Runtime.InteropServices;

namespace SparCml.Interop;

/// <summary>The collectives as C functions. <see cref="Handles"/> has the conventions, and <see cref="Reducer"/> the types.</summary>
internal static class Collectives
{
    /// <param name="group">The group.</param>
    /// <param name="seconds">A timeout in place of the group's, if it is above 0.</param>
    [UnmanagedCallersOnly]
    public static nint Barrier(nint group, double seconds) => On(group, ranks =>
        ranks.World.BarrierAsync(seconds > 0 ? ranks.Options with { Timeout = TimeSpan.FromSeconds(seconds) } : ranks.Options));

    [UnmanagedCallersOnly]
    public static nint AllReduce(nint group, nint values, long length, int type, int operation) =>
        On(group, ranks => Reducer.For(type).AllReduce(ranks, values, length, (Operation)operation));

    /// <summary>Replaces the root's values, and leaves the others' as they are.</summary>
    [UnmanagedCallersOnly]
    public static nint Reduce(nint group, nint values, long length, int type, int operation, int root) =>
        On(group, ranks => Reducer.For(type).Reduce(ranks, values, length, (Operation)operation, root));

    /// <summary>The input holds <paramref name="length"/> values for each rank.</summary>
    [UnmanagedCallersOnly]
    public static nint ReduceScatter(nint group, nint input, nint output, long length, int type, int operation) =>
        On(group, ranks => Reducer.For(type).ReduceScatter(ranks, input, output, length, (Operation)operation));

    /// <summary>Sums some rows of a table. Their 64-bit numbers come in any order, and repeats add up.</summary>
    /// <returns>The sum, for <see cref="CountRows"/> and <see cref="CopyRows"/>.</returns>
    [UnmanagedCallersOnly]
    public static nint AllReduceRows(
        nint group, nint rows, nint values, long count, long tableRows, long rowLength, int type, int operation)
    {
        HeldRows.Start();
        nint sum = Hold(group, rows, values, count, tableRows, rowLength, type, operation);
        HeldRows.Start();
        return sum;
    }

    /// <summary>The same, for a sum that more are about to follow. It may wait for them, or for <see cref="StartHeldRows"/>.</summary>
    [UnmanagedCallersOnly]
    public static nint HoldRows(nint group, nint rows, nint values, long count, long tableRows, long rowLength, int type, int operation) =>
        Hold(group, rows, values, count, tableRows, rowLength, type, operation);

    [UnmanagedCallersOnly]
    public static void StartHeldRows() => HeldRows.Start();

    [UnmanagedCallersOnly]
    public static long CountRows(nint sum) => Handles.ResultOf<ISummedRows>(sum).Count;

    /// <summary>Writes the sum's rows in rising order.</summary>
    [UnmanagedCallersOnly]
    public static nint CopyRows(nint sum, nint rows, nint values) =>
        Handles.DoLocally(() => Handles.ResultOf<ISummedRows>(sum).CopyTo(rows, values));

    [UnmanagedCallersOnly]
    public static nint Broadcast(nint group, nint bytes, long length, int root) => On(group, ranks =>
        Buffers.InSlabs<byte>(ranks, bytes, length, slab => ranks.World.BroadcastInPlaceAsync(slab, root, ranks.DirectOptions)));

    /// <summary>The output takes <paramref name="length"/> bytes from each rank.</summary>
    [UnmanagedCallersOnly]
    public static nint AllGather(nint group, nint input, nint output, long length) => On(group, ranks =>
        ranks.World.AllGatherDenseAsync<byte>(
            Buffers.At<byte>(input, length), Buffers.At<byte>(output, length * ranks.World.Size), ranks.DirectOptions));

    /// <summary>Each table has, for each rank, the 64-bit address and length in bytes of a block. The tables are read at once.</summary>
    [UnmanagedCallersOnly]
    public static nint AllToAll(nint group, nint inputs, nint outputs) =>
        On(group, ranks => AllToAllAsync(ranks, Blocks(inputs, ranks.World.Size), Blocks(outputs, ranks.World.Size)));

    private static nint On(nint group, Func<Group, Task> call) => Handles.Start(() => call(Groups.Get(group)));

    private static nint Hold(nint group, nint rows, nint values, long count, long tableRows, long rowLength, int type, int operation) =>
        Handles.Catching(() => Reducer.For(type).AllReduceRows(
            Groups.Get(group), Buffers.At<long>(rows, count).Span, values, tableRows, rowLength, (Operation)operation));

    private static Memory<byte>[] Blocks(nint table, int count) =>
        [.. Buffers.At<long>(table, 2L * count).ToArray().Chunk(2).Select(block => Buffers.At<byte>((nint)block[0], block[1]))];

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
