using SparCml.Kernels.Memory;
using SparCml.Kernels.Selection;
using SparCml.Kernels.Simd;

namespace SparCml;

/// <summary>Which of a dense vector's values to keep: those of largest magnitude.</summary>
/// <remarks>The choice is exact. NaN counts as largest, a zero is never kept, and of equal magnitudes the lower index wins.</remarks>
public sealed record TopK
{
    private TopK(int k, int bucketSize)
    {
        ArgumentOutOfRangeException.ThrowIfNegativeOrZero(k);
        ArgumentOutOfRangeException.ThrowIfGreaterThan(k, bucketSize);
        K = k;
        BucketSize = bucketSize;
    }

    /// <summary>How many values of each bucket are kept.</summary>
    public int K { get; }

    /// <summary>How many consecutive values compete; <see cref="int.MaxValue"/> for the whole vector.</summary>
    public int BucketSize { get; }

    /// <summary>Keeps <paramref name="k"/> of each <paramref name="bucketSize"/> consecutive values, as the paper does.</summary>
    public static TopK PerBucket(int k, int bucketSize = 512) => new(k, bucketSize);

    /// <summary>Keeps <paramref name="k"/> values of the whole vector.</summary>
    public static TopK Overall(int k) => new(k, int.MaxValue);

    /// <summary>Copies the chosen values into a vector that the caller owns.</summary>
    public SparseVector<float> Select(ReadOnlySpan<float> values)
    {
        ArgumentOutOfRangeException.ThrowIfZero(values.Length);
        return new SparseVector<float>(TopKSelection.Copy(values, K, BucketSize, BufferPool.Shared, Cpu.Best));
    }
}
