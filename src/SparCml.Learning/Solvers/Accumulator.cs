using System.Numerics;
using System.Runtime.CompilerServices;
using SparCml.Kernels.Memory;
using SparCml.Kernels.Sums;
using SparCml.Learning.Data;

namespace SparCml.Learning.Solvers;

/// <summary>
/// Sums scaled rows into a sorted sparse vector, at a cost that follows their non-zeros. Two levels of bitmap stand in for a sort.
/// </summary>
internal sealed class Accumulator(int width)
{
    private readonly float[] _sums = HugePages.Array<float>(width);
    private readonly ulong[] _touched = new ulong[(width >> 6) + 1];
    private readonly ulong[] _touchedWords = new ulong[(width >> 12) + 1];
    private long _added;

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Add(ReadOnlySpan<Entry> entries, float scale)
    {
        (float[] sums, ulong[] touched) = (_sums, _touched);
        foreach ((int index, float value) in entries)
        {
            sums[index] += scale * value;
            ulong word = touched[index >> 6];
            touched[index >> 6] = word | (1UL << index);
            if (word == 0)
                _touchedWords[index >> 12] |= 1UL << (index >> 6);
        }

        _added += entries.Length;
    }

    /// <summary>The sum so far, which the caller owns. The accumulator is then empty.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public SparseVector<float> Take()
    {
        using var room = Part<float>.Sparse(BufferPool.Shared, 0, width, (int)Math.Min(_added, width));
        Span<int> indices = room.Indices;
        Span<float> values = room.Values;
        int count = 0;
        for (int group = 0; group < _touchedWords.Length; _touchedWords[group++] = 0)
        {
            for (ulong words = _touchedWords[group]; words != 0; words &= words - 1)
            {
                int word = (group << 6) + BitOperations.TrailingZeroCount(words);
                for (ulong bits = _touched[word]; bits != 0; bits &= bits - 1)
                {
                    int index = indices[count] = (word << 6) + BitOperations.TrailingZeroCount(bits);
                    values[count++] = _sums[index];
                    _sums[index] = 0;
                }

                _touched[word] = 0;
            }
        }

        _added = 0;
        Normalization.CopyCanonical<float>(values[..count], values);
        return new SparseVector<float>(room.Take(count));
    }
}
