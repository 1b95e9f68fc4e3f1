using System.Runtime.CompilerServices;
using SparCml.Kernels.Memory;
using SparCml.Kernels.Sums;

namespace SparCml.Learning.Linear;

/// <summary>Sums scaled rows into a sorted sparse vector, at a cost that follows their non-zeros.</summary>
internal sealed class Accumulator(int width)
{
    private readonly float[] _sums = HugePages.Array<float>(width);
    private readonly TouchedPlaces _touched = new(width);

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Add(ReadOnlySpan<Entry> entries, float scale)
    {
        float[] sums = _sums;
        foreach ((int index, float value) in entries)
            sums[index] += scale * value;
        _touched.Add(entries);
    }

    /// <summary>The sum so far, which the caller owns. The accumulator is then empty.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public SparseVector<float> Take()
    {
        Part<float> sum = _touched.Take();
        Span<int> indices = sum.Indices;
        Span<float> values = sum.Values;
        for (int i = 0; i < indices.Length; i++)
        {
            values[i] = _sums[indices[i]];
            _sums[indices[i]] = 0;
        }

        Normalization.CopyCanonical<float>(values, values);
        return new SparseVector<float>(sum);
    }
}
