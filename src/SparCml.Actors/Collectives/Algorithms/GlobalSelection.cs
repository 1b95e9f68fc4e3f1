using System.Numerics;
using System.Runtime.CompilerServices;
using SparCml.Kernels.Sums;

namespace SparCml.Actors.Collectives;

/// <summary>
/// Finds the k largest magnitudes among all ranks' entries by a radix select: one small histogram allreduce for each digit.
/// </summary>
internal static class GlobalSelection
{
    // The first digit spans the exponent, of which few values occur; later digits fill all their bins, so they are narrower.
    private const int FirstDigitBits = 11;
    private const int DigitBits = 5;

    /// <returns>This rank's share of the chosen entries, and the size of every rank's share. Ties go to the lower rank and index.</returns>
    public static async Routine<(Part<T> Mine, int[] Counts)> RunAsync<T>(Call call, Part<T> entries, int k)
        where T : unmanaged, INumber<T>
    {
        // Keys whose bits above `shift` exceed `prefix` are chosen, and `wanted` more of those that equal it.
        long prefix = 0;
        int shift = (8 * Unsafe.SizeOf<T>()) - 1;
        int wanted = k;
        int bits = FirstDigitBits;
        int tied = int.MaxValue;
        while (shift > 0 && tied > wanted)
        {
            int[] histogram = await SumAsync(call, Histogram(entries, prefix, shift, bits));
            int digit = histogram.Length - 1;
            for (; digit > 0 && histogram[digit] < wanted; digit--)
                wanted -= histogram[digit];
            prefix = (prefix << bits) | (uint)digit;
            shift -= bits;
            tied = histogram[digit];
            bits = Math.Min(DigitBits, shift);
        }

        int[] tallies = new int[2 * call.Size];
        foreach (T value in entries.Values)
        {
            if (Key(value) is > 0 and var key && key >> shift >= prefix)
                tallies[(2 * call.Rank) + (key >> shift == prefix ? 1 : 0)]++;
        }

        tallies = await SumAsync(call, tallies);
        int[] counts = new int[call.Size];
        for (int rank = 0; rank < call.Size; rank++)
        {
            int ties = Math.Min(wanted, tallies[(2 * rank) + 1]);
            counts[rank] = tallies[2 * rank] + ties;
            wanted -= ties;
        }

        return (Choose(call, entries, prefix, shift, counts[call.Rank], counts[call.Rank] - tallies[2 * call.Rank]), counts);
    }

    /// <summary>The magnitude as an integer that orders the same way, with NaN above infinity.</summary>
    private static long Key<T>(T value)
        where T : unmanaged =>
        Unsafe.SizeOf<T>() == sizeof(int) ? Unsafe.BitCast<T, int>(value) & int.MaxValue : Unsafe.BitCast<T, long>(value) & long.MaxValue;

    private static int[] Histogram<T>(Part<T> entries, long prefix, int shift, int bits)
        where T : unmanaged
    {
        int[] histogram = new int[1 << bits];
        foreach (T value in entries.Values)
        {
            if (Key(value) is > 0 and var key && key >> shift == prefix)
                histogram[(key >> (shift - bits)) & (histogram.Length - 1)]++;
        }

        return histogram;
    }

    private static Part<T> Choose<T>(Call call, Part<T> entries, long prefix, int shift, int count, int ties)
        where T : unmanaged
    {
        var chosen = Part<T>.Sparse(call.Context.Pool, entries.Start, entries.End, count);
        Entries<T> from = entries.Entries;
        Entries<T> to = chosen.Entries;
        for (int i = 0, written = 0; written < count; i++)
        {
            if (Key(from.Values[i]) is > 0 and var key && (key >> shift > prefix || (key >> shift == prefix && ties-- > 0)))
            {
                to.Indices[written] = from.Indices[i];
                to.Values[written++] = from.Values[i];
            }
        }

        return chosen;
    }

    private static async Routine<int[]> SumAsync(Call call, int[] counts)
    {
        using var dense = Part<int>.Dense(call.Context.Pool, 0, counts.Length);
        counts.CopyTo(dense.Values);
        using Part<int> mine = Layout.ToSparse(dense, 0, call.Context.Pool);
        var exchange = new Exchange<int>(call.Main, Reduction.Sum.For<int>(), Compression.None, isPlain: false, beginsDense: true);
        using Part<int> sum = await RecursiveDoubling.RunAsync(exchange, mine);
        Layout.Spread(sum, 0, counts, 0);
        return counts;
    }
}
