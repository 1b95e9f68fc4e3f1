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

    /// <summary>Dense with dense. The output may be either input.</summary>
    public abstract void Combine(ReadOnlySpan<T> left, ReadOnlySpan<T> right, Span<T> output);

    /// <summary>Sparse into dense, whose first coordinate is <paramref name="denseStart"/>.</summary>
    public abstract void Scatter(Entries<T> sparse, Span<T> dense, int denseStart, bool sparseIsLeft);
}

/// <summary>Kernels for any operator.</summary>
internal class Combiner<T, TOperator>(TOperator op, T neutral) : Combiner<T>(neutral)
    where T : unmanaged
    where TOperator : struct, IOperator<T>
{
    public override int Merge(Entries<T> left, Entries<T> right, Entries<T> output, SimdLevel level) =>
        ScalarMerge.Run(op, left, right, output);

    public sealed override void Combine(ReadOnlySpan<T> left, ReadOnlySpan<T> right, Span<T> output) => op.Apply(left, right, output);

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public sealed override void Scatter(Entries<T> sparse, Span<T> dense, int denseStart, bool sparseIsLeft)
    {
        ReadOnlySpan<int> indices = sparse.Indices;
        ReadOnlySpan<T> values = sparse.Values[..indices.Length];
        TOperator local = op;
        for (int i = 0; i < indices.Length; i++)
        {
            ref T target = ref dense[indices[i] - denseStart];
            target = sparseIsLeft ? local.Apply(values[i], target) : local.Apply(target, values[i]);
        }
    }
}

/// <summary>Kernels for an operator that has a vector form.</summary>
internal sealed class VectorCombiner<T, TOperator>(T neutral) : Combiner<T, TOperator>(default, neutral)
    where T : unmanaged
    where TOperator : struct, IOperator<T>, IVectorOperator<T>
{
    public override int Merge(Entries<T> left, Entries<T> right, Entries<T> output, SimdLevel level) => level switch
    {
        SimdLevel.Avx512 => BitonicMerge<T, TOperator, Lanes512>.Run(left, right, output),
        SimdLevel.Avx2 => BitonicMerge<T, TOperator, Lanes256>.Run(left, right, output),
        _ => base.Merge(left, right, output, level),
    };
}
