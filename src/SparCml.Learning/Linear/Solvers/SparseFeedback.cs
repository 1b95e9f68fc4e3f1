using SparCml.Kernels.Coding;
using SparCml.Kernels.Memory;
using SparCml.Kernels.Sums;

namespace SparCml.Learning.Linear;

/// <summary>
/// Error feedback for gradients that are sparse already. Only a step's own coordinates compete, so the step costs what they do.
/// </summary>
internal sealed class SparseFeedback(int width, int? topK, Compression compression, ulong seed)
{
    private readonly float[] _residual = new float[width];
    private ulong _steps;

    /// <summary>Adds the residual, selects and rounds, and keeps the rest. The caller owns the result.</summary>
    public SparseVector<float> Shrink(SparseVector<float> gradient)
    {
        using var sum = Part<float>.Sparse(BufferPool.Shared, 0, width, gradient.Count);
        Entries<float> entries = sum.Entries;
        int count = 0;
        foreach ((int index, float value) in gradient)
        {
            entries.Indices[count] = index;
            entries.Values[count++] = _residual[index] += value;
        }

        if (topK is { } k && count > 0)
        {
            // A short run gets its share of k, not all of it.
            using SparseVector<float> chosen = (count >= 512 ? TopK.PerBucket(k) : TopK.Overall(((k * count) + 511) / 512))
                .Select(entries.Values);
            count = 0;
            foreach ((int position, float value) in chosen)
            {
                entries.Indices[count] = entries.Indices[position];
                entries.Values[count++] = value;
            }
        }

        using Part<float> selected = sum.Take(count);
        var sent = new SparseVector<float>(Rounding.Apply(selected, compression.Shape, Hashing.Mix(seed, _steps++), BufferPool.Shared));
        foreach ((int index, float value) in sent)
            _residual[index] -= value;
        return sent;
    }

    /// <summary>The gradient and all of the residual, exactly. The caller owns the result.</summary>
    public SparseVector<float> Flush(SparseVector<float> gradient)
    {
        gradient.AddTo(_residual);
        SparseVector<float> all = SparseVector.FromNonZeros<float>(_residual);
        Array.Clear(_residual);
        return all;
    }
}
