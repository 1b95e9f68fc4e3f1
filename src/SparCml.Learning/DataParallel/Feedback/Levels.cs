using System.Numerics.Tensors;
using SparCml.Kernels.Coding;
using SparCml.Kernels.Sums;

namespace SparCml.Learning.DataParallel;

/// <summary>Prepares selected values for QSGD's levels. Whatever it takes from a value goes into the residual, so none is lost.</summary>
internal static class Levels
{
    /// <summary>Leaves out the values that are nearer to zero than to their bucket's first level.</summary>
    /// <remarks>
    /// Rounding leaves a remainder at every index that was ever sent. Where a gradient is mostly zero, as a wide first layer's is, those
    /// remainders would fill every place of the top k, and each would cost an index only to arrive as a zero.
    /// </remarks>
    /// <returns>How many entries remain, at the start of the part.</returns>
    public static int KeepAboveZero(Part<float> selected, PackedShape shape, Span<float> residual)
    {
        Span<int> indices = selected.Indices;
        Span<float> values = selected.Values;
        int levels = Qsgd.Levels(shape.Bits);
        int kept = 0;
        for (int start = 0; start < values.Length; start += shape.BucketSize)
        {
            int end = start + Math.Min(shape.BucketSize, values.Length - start);
            float halfLevel = Math.Abs(TensorPrimitives.MaxMagnitude(values[start..end])) / levels / 2;
            for (int i = start; i < end; i++)
            {
                if (Math.Abs(values[i]) < halfLevel)
                {
                    residual[indices[i]] = values[i];
                    continue;
                }

                indices[kept] = indices[i];
                values[kept] = values[i];
                kept++;
            }
        }

        return kept;
    }

    /// <summary>Replaces each bucket by the −s, 0 and s that fit it with the least squared error, which 2 bits carry as they are.</summary>
    /// <remarks>
    /// Random rounding to three levels has an error that is often larger than the value, so a residual would grow from step to step.
    /// For the m largest magnitudes the best s is their mean, which explains (their sum)² / m of the squares.
    /// </remarks>
    public static void FitThree(Part<float> selected, int bucketSize, Span<float> residual)
    {
        float[] sorted = new float[bucketSize];
        for (int start = 0; start < selected.Count; start += bucketSize)
        {
            Span<float> bucket = selected.Values.Slice(start, Math.Min(bucketSize, selected.Count - start));
            if (!TensorPrimitives.IsFiniteAll<float>(bucket))
                continue;
            Span<float> magnitudes = sorted.AsSpan(0, bucket.Length);
            TensorPrimitives.Abs(bucket, magnitudes);
            magnitudes.Sort();
            float level = BestLevel(magnitudes);
            for (int i = 0; i < bucket.Length; i++)
            {
                float fitted = Math.Abs(bucket[i]) < level / 2 ? 0 : float.CopySign(level, bucket[i]);
                residual[selected.Indices[start + i]] = bucket[i] - fitted;
                bucket[i] = fitted;
            }
        }
    }

    private static float BestLevel(ReadOnlySpan<float> risingMagnitudes)
    {
        double sum = 0;
        double mostExplained = 0;
        double level = 0;
        for (int count = 1; count <= risingMagnitudes.Length; count++)
        {
            sum += risingMagnitudes[^count];
            if (sum * sum / count <= mostExplained)
                continue;
            mostExplained = sum * sum / count;
            level = sum / count;
        }

        return (float)level;
    }
}
