using System.Numerics;
using System.Runtime.CompilerServices;
using SparCml.Kernels.Memory;
using SparCml.Kernels.Sums;

namespace SparCml;

/// <summary>Creates vectors of rows. Every method copies its input, and the caller owns the result.</summary>
/// <remarks>As in a <see cref="SparseVector{T}"/>, −0 is stored as 0 and every NaN as the same NaN.</remarks>
public static class RowVector
{
    /// <summary>Creates a vector from rows in any order. Repeats add up; 16-bit values do so as floats, and are rounded once.</summary>
    /// <param name="height">The rows of the whole table.</param>
    /// <param name="rowLength">The values in a row.</param>
    /// <param name="rows">The number of each row that is given.</param>
    /// <param name="values">Their values, row after row.</param>
    [OverloadResolutionPriority(1)]
    public static RowVector<T> Create<T>(int height, int rowLength, ReadOnlySpan<int> rows, ReadOnlySpan<T> values)
        where T : unmanaged, INumber<T> => Normalize(height, rowLength, rows, values);

    /// <inheritdoc cref="Create{T}(int, int, ReadOnlySpan{int}, ReadOnlySpan{T})"/>
    public static RowVector<T> Create<T>(int height, int rowLength, ReadOnlySpan<long> rows, ReadOnlySpan<T> values)
        where T : unmanaged, INumber<T> => Normalize(height, rowLength, rows, values);

    /// <summary>Creates a vector with no rows.</summary>
    public static RowVector<T> Empty<T>(int height, int rowLength)
        where T : unmanaged, INumber<T> => Create<T>(height, rowLength, [], []);

    private static RowVector<T> Normalize<T, TIndex>(int height, int rowLength, ReadOnlySpan<TIndex> rows, ReadOnlySpan<T> values)
        where T : unmanaged, INumber<T>
        where TIndex : IBinaryInteger<TIndex>
    {
        _ = ValueKinds.Of<T>();
        ArgumentOutOfRangeException.ThrowIfNegativeOrZero(height);
        ArgumentOutOfRangeException.ThrowIfNegativeOrZero(rowLength);
        if (values.Length != (long)rows.Length * rowLength)
            throw new ArgumentException($"{rows.Length} rows of {rowLength} do not make {values.Length} values.", nameof(values));
        return new RowVector<T>(RowNormalization.Of(height, rowLength, rows, values, BufferPool.Shared));
    }
}
