using System.Runtime.CompilerServices;
using SparCml.Kernels.Simd;

namespace SparCml.Kernels.Sums;

/// <summary>The kernels of one operation on one value type.</summary>
internal abstract class Combiner<T>(T neutral)
    where T : unmanaged
{
    /// <summary>The value of an absent coordinate.</summary>
    public T Neutral { get; } = neutral;

    /// <summary>Sparse with sparse. The output has room for both inputs; returns how much of it is used.</summary>
    public abstract int Merge(Entries<T> left, Entries<T> right, Entries<T> output, SimdLevel level);

    /// <summary>Sparse with sparse into dense, for as many coordinates from <paramref name="start"/> as a vector path suits.</summary>
    /// <returns>The number of coordinates written.</returns>
    public virtual int MergeToDense(Entries<T> left, Entries<T> right, int start, Span<T> output, bool streams, SimdLevel level) => 0;

    /// <summary>Dense with dense. The output may be either input, and if it <paramref name="streams"/> it skips the cache.</summary>
    public abstract void Combine(ReadOnlySpan<T> left, ReadOnlySpan<T> right, Span<T> output, bool streams = false);

    /// <summary>Sparse into dense, whose first coordinate is <paramref name="denseStart"/>.</summary>
    /// <returns>How many entries it took: all up to the first that lies outside.</returns>
    public abstract int Scatter(Entries<T> sparse, Span<T> dense, int denseStart, bool sparseIsLeft);
}

/// <summary>Kernels for any operator.</summary>
internal class Combiner<T, TOperator>(TOperator op, T neutral) : Combiner<T>(neutral)
    where T : unmanaged
    where TOperator : struct, IOperator<T>
{
    public override int Merge(Entries<T> left, Entries<T> right, Entries<T> output, SimdLevel level) =>
        output.ValuesOfEntry > 1 ? RowMerge.Run(op, left, right, output) : ScalarMerge.Run(op, left, right, output);

    public override void Combine(ReadOnlySpan<T> left, ReadOnlySpan<T> right, Span<T> output, bool streams = false) =>
        op.Apply(left, right, output);

    public sealed override int Scatter(Entries<T> sparse, Span<T> dense, int denseStart, bool sparseIsLeft)
    {
        ReadOnlySpan<int> indices = sparse.Indices;
        ReadOnlySpan<T> values = sparse.Values[..indices.Length];
        TOperator local = op;
        int i = 0;
        for (; i < indices.Length && indices[i] - denseStart is var at && (uint)at < (uint)dense.Length; i++)
            dense[at] = sparseIsLeft ? local.Apply(values[i], dense[at]) : local.Apply(dense[at], values[i]);
        return i;
    }
}

/// <summary>Kernels for an operator that has a vector form.</summary>
internal sealed class VectorCombiner<T, TOperator>(T neutral) : Combiner<T, TOperator>(default, neutral)
    where T : unmanaged
    where TOperator : struct, IOperator<T>, IVectorOperator<T>
{
    public override int Merge(Entries<T> left, Entries<T> right, Entries<T> output, SimdLevel level) => level switch
    {
        _ when output.ValuesOfEntry > 1 => base.Merge(left, right, output, level),
        SimdLevel.Avx512 => BitonicMerge<T, TOperator, Lanes512>.Run(left, right, output),
        SimdLevel.Avx2 when Unsafe.SizeOf<T>() == sizeof(int) => TableMerge<T, TOperator>.Run(left, right, output),
        SimdLevel.Avx2 => BitonicMerge<T, TOperator, Lanes256>.Run(left, right, output),
        SimdLevel.Vector128 => BitonicMerge<T, TOperator, Lanes128>.Run(left, right, output),
        _ => base.Merge(left, right, output, level),
    };

    public override int MergeToDense(Entries<T> left, Entries<T> right, int start, Span<T> output, bool streams, SimdLevel level) =>
        Unsafe.SizeOf<T>() != sizeof(int) || level == SimdLevel.Scalar ? 0
        : level == SimdLevel.Avx512 ? DenseMerge<T, TOperator, Lanes512>.Run(left, right, start, output, Neutral, streams)
        : level == SimdLevel.Avx2 ? DenseMerge<T, TOperator, Lanes256>.Run(left, right, start, output, Neutral, streams)
        : DenseMerge<T, TOperator, Lanes128>.Run(left, right, start, output, Neutral, streams);

    public override void Combine(ReadOnlySpan<T> left, ReadOnlySpan<T> right, Span<T> output, bool streams = false) =>
        DenseLoop.Combine<T, TOperator>(left, right, output, streams, Cpu.Best);
}
