using System.Numerics.Tensors;
using System.Runtime.CompilerServices;
using SparCml.Kernels.Memory;
using SparCml.Kernels.Simd;
using SparCml.Kernels.Sums;

namespace SparCml.Kernels.Selection;

/// <summary>
/// Takes the k largest magnitudes of each bucket. NaN counts as largest, a zero is never taken, and ties go to the lower index.
/// </summary>
internal static unsafe class TopKSelection
{
    /// <summary>Adds <paramref name="gradient"/> to <paramref name="residual"/>, and moves the selected values out of it.</summary>
    public static Part<float> AddAndTake(
        ReadOnlySpan<float> gradient, Span<float> residual, int k, int bucketSize, BufferPool pool, SimdLevel level)
    {
        ArgumentOutOfRangeException.ThrowIfNotEqual(gradient.Length, residual.Length);
        fixed (float* added = gradient, values = residual)
            return Select(added, values, residual.Length, k, bucketSize, clear: true, pool, level);
    }

    /// <summary>Copies the selected values.</summary>
    public static Part<float> Copy(ReadOnlySpan<float> source, int k, int bucketSize, BufferPool pool, SimdLevel level)
    {
        fixed (float* values = source)
            return Select(null, values, source.Length, k, bucketSize, clear: false, pool, level);
    }

    private static Part<float> Select(
        float* gradient, float* values, int length, int k, int bucketSize, bool clear, BufferPool pool, SimdLevel level)
    {
        bucketSize = Math.Min(bucketSize, length);
        long most = Math.Min(length, (length + bucketSize - 1L) / bucketSize * k);
        using Lease scratch = pool.Rent<int>(2 * (BucketTopK<Lane>.MaxBucket + LaneMemory.Slack));
        using var output = Part<float>.SparseInput(pool, length, checked((int)most + (2 * BucketTopK<Lane>.Groups)));
        int written = 0;
        fixed (int* indices = output.Indices, work = scratch.As<int>())
        fixed (float* taken = output.Values)
        {
            for (int start = 0, size; start < length; start += size)
            {
                size = Math.Min(bucketSize, length - start);
                int count = SelectBucket(
                    gradient == null ? null : gradient + start, values + start, size, k, work, indices + written, pool, level);
                for (int end = written + count; written < end; written++)
                {
                    int index = start + indices[written];
                    indices[written] = index;
                    taken[written] = values[index];
                    if (clear)
                        values[index] = 0;
                }
            }
        }

        Normalization.CopyCanonical<float>(output.Values[..written], output.Values);
        return output.Take(written);
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static int SelectBucket(
        float* gradient, float* bucket, int size, int k, int* scratch, int* chosen, BufferPool pool, SimdLevel level)
    {
        var values = new Span<float>(bucket, size);
        if (k <= BucketTopK<Lane>.Groups / 2 && size <= BucketTopK<Lane>.MaxBucket && size % BucketTopK<Lane>.Groups == 0)
        {
            int count = level switch
            {
                SimdLevel.Avx512 => BucketTopK<Lanes512>.Run(gradient, bucket, size, k, scratch, chosen),
                SimdLevel.Avx2 => BucketTopK<Lanes256>.Run(gradient, bucket, size, k, scratch, chosen),
                SimdLevel.Vector128 => BucketTopK<Lanes128>.Run(gradient, bucket, size, k, scratch, chosen),
                _ => BucketTopK<Lane>.Run(gradient, bucket, size, k, scratch, chosen),
            };
            if (count >= 0)
                return count;
        }
        else if (gradient != null)
        {
            TensorPrimitives.Add(values, new ReadOnlySpan<float>(gradient, size), values);
        }

        return ThresholdTopK.Select(values, k, new Span<int>(chosen, Math.Min(k, size)), pool, level);
    }
}
