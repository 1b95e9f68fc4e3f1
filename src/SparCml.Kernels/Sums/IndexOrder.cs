using System.Numerics;
using SparCml.Kernels.Memory;

namespace SparCml.Kernels.Sums;

/// <summary>Sorts a caller's indices as <i>keys</i>, each an index and its position. Repeats thus keep their order.</summary>
internal static class IndexOrder
{
    private const int RadixBits = 11;
    private const int RadixSortFrom = 256;

    /// <param name="indices">From 0 up to <paramref name="dimension"/>.</param>
    /// <param name="dimension">Tells how many bits they have.</param>
    /// <param name="pool">Holds the keys.</param>
    /// <returns>The 64-bit keys in rising order, which the caller owns.</returns>
    public static Lease Of<TIndex>(ReadOnlySpan<TIndex> indices, int dimension, BufferPool pool)
        where TIndex : IBinaryInteger<TIndex>
    {
        Lease sorted = pool.Rent<long>(indices.Length);
        Span<long> keys = sorted.As<long>();
        for (int position = 0; position < keys.Length; position++)
            keys[position] = (long.CreateTruncating(indices[position]) << 32) | (uint)position;
        if (keys.Length < RadixSortFrom)
        {
            keys.Sort();
            return sorted;
        }

        Lease spare = pool.Rent<long>(indices.Length);
        int indexBits = BitOperations.Log2((uint)dimension) + 1;
        for (int shift = 32; shift < 32 + indexBits; shift += RadixBits)
        {
            SortByDigit(sorted.As<long>(), spare.As<long>(), shift);
            (sorted, spare) = (spare, sorted);
        }

        spare.Dispose();
        return sorted;
    }

    public static int IndexOf(long key) => (int)(key >> 32);

    public static int PositionOf(long key) => (int)key;

    private static void SortByDigit(ReadOnlySpan<long> keys, Span<long> output, int shift)
    {
        const int DigitMask = (1 << RadixBits) - 1;
        Span<int> offsets = stackalloc int[1 << RadixBits];
        offsets.Clear();
        foreach (long key in keys)
            offsets[(int)(key >> shift) & DigitMask]++;
        int total = 0;
        for (int digit = 0; digit < offsets.Length; digit++)
        {
            int count = offsets[digit];
            offsets[digit] = total;
            total += count;
        }

        foreach (long key in keys)
            output[offsets[(int)(key >> shift) & DigitMask]++] = key;
    }
}
