using System.Numerics;
using SparCml.Numerics;

namespace SparCml.Interop;

/// <summary>The numbers are part of the C interface.</summary>
internal enum Operation
{
    Sum = 0,
    Mean = 1,
    Product = 2,
    Min = 3,
    Max = 4,
    And = 5,
    Or = 6,
    Xor = 7,
}

/// <summary>The collectives that combine values, for one type of value.</summary>
internal abstract class Reducer
{
    // A type's place here is its number in the C interface.
    private static readonly Reducer[] s_types =
    [
        new Reducer<float>([]), new Reducer<double>([]), new Reducer<int>(Bitwise<int>()), new Reducer<long>(Bitwise<long>()),
        new Reducer<byte>(Bitwise<byte>()), new Reducer<Half>([]), new Reducer<BFloat16>([]),
    ];

    public static Reducer For(int type) =>
        s_types.ElementAtOrDefault(type) ?? throw new ArgumentException($"{type} is not the number of a type of value.");

    public abstract Task AllReduce(Group group, nint values, long length, Operation operation);

    public abstract Task Reduce(Group group, nint values, long length, Operation operation, int root);

    public abstract Task ReduceScatter(Group group, nint input, nint output, long length, Operation operation);

    public abstract Task<ISummedRows> AllReduceRows(
        Group group, ReadOnlySpan<long> rows, nint values, long height, long rowLength, Operation operation);

    private static Reduction[] Bitwise<T>()
        where T : unmanaged, IBinaryInteger<T> =>
    [
        Reduction.Create("and", T.AllBitsSet, (a, b) => a & b, commutes: true),
        Reduction.Create("or", T.Zero, (a, b) => a | b, commutes: true),
        Reduction.Create("xor", T.Zero, (a, b) => a ^ b, commutes: true),
    ];
}

internal sealed class Reducer<T>(Reduction[] bitwise) : Reducer
    where T : unmanaged, INumber<T>
{
    private readonly Reduction[] _reductions = [Reduction.Sum, Reduction.Mean, Reduction.Product, Reduction.Min, Reduction.Max, .. bitwise];

    public override Task AllReduce(Group group, nint values, long length, Operation operation)
    {
        CollectiveOptions options = OptionsFor(group, operation);
        return Buffers.InSlabs<T>(group, values, length, slab => group.World.AllReduceInPlaceAsync(slab, options));
    }

    public override Task Reduce(Group group, nint values, long length, Operation operation, int root)
    {
        CollectiveOptions options = OptionsFor(group, operation);
        return Buffers.InSlabs<T>(group, values, length, slab =>
        {
            using SparseVector<T> mine = SparseVector.CreateDense<T>(slab.Span);
            return WriteAsync(group.World.ReduceAsync(mine, root, options), slab);
        });
    }

    public override Task ReduceScatter(Group group, nint input, nint output, long length, Operation operation)
    {
        CollectiveOptions options = OptionsFor(group, operation);
        if (length == 0)
            return group.World.BarrierAsync(group.Options);
        using SparseVector<T> mine = SparseVector.CreateDense<T>(Buffers.At<T>(input, length * group.World.Size).Span);
        return WriteAsync(group.World.ReduceScatterAsync(mine, options)!, Buffers.At<T>(output, length));
    }

    public override Task<ISummedRows> AllReduceRows(
        Group group, ReadOnlySpan<long> rows, nint values, long height, long rowLength, Operation operation)
    {
        if (operation is not (Operation.Sum or Operation.Mean))
            throw new NotSupportedException($"A sparse allreduce takes the sum or the mean, not {operation}.");
        if (rowLength is < 1 or > int.MaxValue)
            throw new NotSupportedException($"A row has from 1 to {int.MaxValue} values, not {rowLength}.");
        Span<T> given = Buffers.At<T>(values, rows.Length * rowLength).Span;
        return Slabs<T>.AllReduceAsync(group.World, height, (int)rowLength, rows, given, OptionsFor(group, operation));
    }

    private static async Task WriteAsync(Task<SparseVector<T>?> pending, Memory<T> output)
    {
        using SparseVector<T>? result = await pending.ConfigureAwait(false);
        result?.CopyTo(output.Span);
    }

    private CollectiveOptions OptionsFor(Group group, Operation operation) => group.DirectOptions with
    {
        Reduction = _reductions.ElementAtOrDefault((int)operation)
            ?? throw new NotSupportedException($"The operation {operation} is not defined on {typeof(T).Name} values."),
    };
}
