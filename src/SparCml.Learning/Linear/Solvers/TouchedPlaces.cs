using System.Numerics;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using System.Runtime.Intrinsics;
using SparCml.Kernels.Memory;
using SparCml.Kernels.Sums;

namespace SparCml.Learning.Linear;

/// <summary>The places that some rows have touched, at a cost that follows their non-zeros. A bitmap stands in for a sort.</summary>
internal sealed class TouchedPlaces(int width)
{
    private readonly ulong[] _words = new ulong[((width >> 12) + 1) << 6];
    private readonly bool[] _groups = new bool[(width >> 12) + 1];

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Add(ReadOnlySpan<Entry> entries)
    {
        ulong[] words = _words;
        bool[] groups = _groups;
        foreach (Entry entry in entries)
        {
            // No branch here: it would wait for the load, and keep the next entries' cache misses from overlapping.
            words[entry.Index >> 6] |= 1UL << entry.Index;
            groups[entry.Index >> 12] = true;
        }
    }

    /// <summary>A part with an entry for each place, whose values the caller writes. No place is touched afterwards.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public Part<float> Take()
    {
        var part = Part<float>.SparseInput(BufferPool.Shared, width, Count());
        Span<int> indices = part.Indices;
        int written = 0;
        for (int group = 0; group < _groups.Length; _groups[group++] = false)
        {
            for (ulong words = NonZeroWords(group); words != 0; words &= words - 1)
            {
                int word = (group << 6) + BitOperations.TrailingZeroCount(words);
                for (ulong bits = _words[word]; bits != 0; bits &= bits - 1)
                    indices[written++] = (word << 6) + BitOperations.TrailingZeroCount(bits);
                _words[word] = 0;
            }
        }

        return part;
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private int Count()
    {
        int count = 0;
        for (int group = 0; group < _groups.Length; group++)
        {
            foreach (ulong word in _words.AsSpan(group << 6, _groups[group] ? 64 : 0))
                count += BitOperations.PopCount(word);
        }

        return count;
    }

    /// <returns>A bit for each of a group's words.</returns>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private ulong NonZeroWords(int group)
    {
        if (!_groups[group])
            return 0;
        ReadOnlySpan<Vector256<ulong>> words = MemoryMarshal.Cast<ulong, Vector256<ulong>>(_words.AsSpan(group << 6, 64));
        ulong zero = 0;
        for (int i = 0; i < words.Length; i++)
            zero |= (ulong)Vector256.IsZero(words[i]).ExtractMostSignificantBits() << (i * Vector256<ulong>.Count);
        return ~zero;
    }
}
