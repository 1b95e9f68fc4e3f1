using System.Numerics;
using SparCml.Kernels.Memory;
using SparCml.Kernels.Sums;

namespace SparCml;

/// <summary>Creates and combines vectors. Every method copies its input, and the caller owns the result.</summary>
/// <remarks>So that a sum's bits never depend on how it was computed, −0 is stored as 0 and every NaN as the same NaN.</remarks>
public static class SparseVector
{
    /// <summary>Creates a sparse vector from entries in any order. Values of the same index add up.</summary>
    public static SparseVector<T> Create<T>(int dimension, ReadOnlySpan<int> indices, ReadOnlySpan<T> values)
        where T : unmanaged, INumber<T>
    {
        CheckShape<T>(dimension);
        if (indices.Length != values.Length)
            throw new ArgumentException($"There are {indices.Length} indices but {values.Length} values.", nameof(values));
        return new SparseVector<T>(
            ValueKinds.WidensToFloat<T>() ? Widening<T, float>.Sparse(dimension, indices, values, BufferPool.Shared)
            : ValueKinds.WidensToInt<T>() ? Widening<T, int>.Sparse(dimension, indices, values, BufferPool.Shared)
            : Normalization.Sparse(dimension, indices, values, BufferPool.Shared));
    }

    /// <summary>Creates a vector with no entries.</summary>
    public static SparseVector<T> Empty<T>(int dimension)
        where T : unmanaged, INumber<T> => Create<T>(dimension, [], []);

    /// <summary>Creates a dense vector, in which every coordinate is present.</summary>
    public static SparseVector<T> CreateDense<T>(ReadOnlySpan<T> values)
        where T : unmanaged, INumber<T>
    {
        CheckShape<T>(values.Length);
        var part = Part<T>.DenseInput(BufferPool.Shared, values.Length);
        Normalization.CopyCanonical(values, part.Values);
        return new SparseVector<T>(part);
    }

    /// <summary>Creates a sparse vector from those of <paramref name="values"/> that are not zero.</summary>
    public static SparseVector<T> FromNonZeros<T>(ReadOnlySpan<T> values)
        where T : unmanaged, INumber<T>
    {
        using SparseVector<T> dense = CreateDense(values);
        using Part<T> all = dense.Retain(), nonZeros = Layout.ToSparse(all, T.Zero, BufferPool.Shared);
        return Create<T>(values.Length, nonZeros.Indices, nonZeros.Values);
    }

    /// <summary>Adds vectors of one dimension, with the same rounding as an allreduce in which rank r holds vector r.</summary>
    /// <remarks>A sum turns dense when two operands' entries together take more bytes than a dense vector.</remarks>
    public static SparseVector<T> Sum<T>(params IReadOnlyList<SparseVector<T>> vectors)
        where T : unmanaged, INumber<T>
    {
        using var parts = PartList<T>.Of(vectors);
        if (parts.Find(part => part.Width != parts[0].Width) is { } other)
            throw new ArgumentException($"Vectors of dimension {parts[0].Width} and {other.Width} cannot be added.", nameof(vectors));
        return new SparseVector<T>(
            ValueKinds.WidensToFloat<T>() ? Widening<T, float>.Sum(parts, BufferPool.Shared)
            : ValueKinds.WidensToInt<T>() ? Widening<T, int>.Sum(parts, BufferPool.Shared)
            : ManySum.Of(Reduction.Sum.For<T>(), parts, BufferPool.Shared));
    }

    /// <summary>Lays vectors end to end; the result's dimension is the sum of theirs.</summary>
    public static SparseVector<T> Concat<T>(params IReadOnlyList<SparseVector<T>> vectors)
        where T : unmanaged, INumber<T>
    {
        using var parts = PartList<T>.Of(vectors);
        T absent = vectors[0].AbsentValue;
        if (vectors.Any(vector => !vector.AbsentValue.Equals(absent)))
            throw new ArgumentException("The vectors differ in the value of an absent coordinate.", nameof(vectors));
        return new SparseVector<T>(Concatenation.Join(parts, absent, BufferPool.Shared), absent);
    }

    private static void CheckShape<T>(int dimension)
    {
        _ = ValueKinds.Of<T>();
        ArgumentOutOfRangeException.ThrowIfNegativeOrZero(dimension);
    }
}
