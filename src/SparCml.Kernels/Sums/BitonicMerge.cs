using System.Numerics;
using System.Runtime.CompilerServices;
using SparCml.Kernels.Simd;

namespace SparCml.Kernels.Sums;

/// <summary>Merges sorted entries a vector at a time, combining those of equal index.</summary>
/// <remarks>
/// The lane-wise minimum of one side's next indices and the other's, reversed, holds the lowest of both in bitonic order.
/// Each index carries its source lane in its low bits through the sort, so that one permute then fetches the values.
/// Latency is what limits it. So a round finds where the one after the next starts, which makes two chains that overlap in the
/// processor, and each round is sorted while the one before it is written.
/// </remarks>
internal static unsafe class BitonicMerge<T, TOperator, TLanes>
    where T : unmanaged
    where TOperator : struct, IOperator<T>, IVectorOperator<T>
    where TLanes : struct, IShuffledLanes<TLanes>
{
    private const int SourceBits = 5;

    // The first few repeats say little about the rest.
    private const int EntriesOfGrace = 1024;

    // An index shares 31 bits with its source lane, so the merge goes through one window of indices at a time.
    private const int WindowMask = (1 << (31 - SourceBits)) - 1;

    /// <returns>The number of entries written.</returns>
    public static int Run(Entries<T> left, Entries<T> right, Entries<T> output)
    {
        ArgumentOutOfRangeException.ThrowIfLessThan(output.Length, (long)left.Length + right.Length);
        int written = 0;
        while (Math.Min(left.Length, right.Length) >= TLanes.Count && !IsVeryLopsided(left.Length, right.Length))
        {
            int windowStart = Math.Min(left.Indices[0], right.Indices[0]) & ~WindowMask;
            int windowEnd = (int)Math.Min(int.MaxValue, windowStart + 1L + WindowMask);
            int leftCount = left.CountBelow(windowEnd);
            int rightCount = right.CountBelow(windowEnd);
            written += MergeWindow(left[..leftCount], right[..rightCount], output[written..], windowStart);
            left = left[leftCount..];
            right = right[rightCount..];
        }

        return written + ScalarMerge.Run(default(TOperator), left, right, output[written..]);
    }

    private static bool IsVeryLopsided(int leftLength, int rightLength) =>
        ScalarMerge.IsLopsided(Math.Min(leftLength, rightLength), Math.Max(leftLength, rightLength) / TLanes.Count);

    private static int MergeWindow(Entries<T> left, Entries<T> right, Entries<T> output, int windowStart)
    {
        (int i, int j, int written) = MergeVectors(left, right, output, windowStart);
        // Of two equal indices the left goes first, so the last round may have left the right one behind.
        if (written > 0 && j < right.Length && right.Indices[j] == output.Indices[written - 1])
            output.Values[written - 1] = default(TOperator).Apply(output.Values[written - 1], right.Values[j++]);
        return written + ScalarMerge.Run(default(TOperator), left[i..], right[j..], output[written..]);
    }

    private static (int FromLeft, int FromRight, int Written) MergeVectors(
        Entries<T> left, Entries<T> right, Entries<T> output, int windowStart)
    {
        nint i = 0;
        nint j = 0;
        nint written = 0;
        nint lastI = left.Length - (2 * TLanes.Count);
        nint lastJ = right.Length - (2 * TLanes.Count);
        if (lastI < 0 || lastJ < 0)
            return default;
        TLanes window = TLanes.All(windowStart);
        TLanes lastIndices = TLanes.All(-1);
        TLanes lastValues = default;
        fixed (int* leftIndices = left.Indices, rightIndices = right.Indices, outIndices = output.Indices)
        fixed (T* leftValues = left.Values, rightValues = right.Values, outValues = output.Values)
        {
            TLanes keys = SortLowest(leftIndices, rightIndices, window, out nint thirdJ);
            nint nextJ = CountGreater(TLanes.Load(leftIndices), LoadReversed(rightIndices));
            nint nextI = TLanes.Count - nextJ;
            nint thirdI = (2 * TLanes.Count) - thirdJ;
            while (nextI <= lastI && nextJ <= lastJ)
            {
                TLanes nextKeys = SortLowest(leftIndices + nextI, rightIndices + nextJ, window, out nint rightInTwoRounds);
                TLanes indices = (keys >>> SourceBits) | window;
                TLanes repeats = TLanes.Equal(indices, TLanes.ShiftIn(lastIndices, indices));
                if (sizeof(T) == sizeof(int) && (repeats.Bits | AreRepeatsCommon(i + j, written)) == 0)
                {
                    indices.Store(outIndices + written);
                    lastValues = Fetch(leftValues + i, rightValues + j, keys);
                    lastValues.Store(outValues + written);
                    written += TLanes.Count;
                }
                else
                {
                    // The second of two equal indices takes the combined value, and the first is dropped or overwritten.
                    TLanes kept = TLanes.Differ(indices, TLanes.Permute(indices, TLanes.Iota + TLanes.All(1)));
                    written -= (nint)(repeats.Bits & 1);
                    TLanes.Compress(kept, indices).Store(outIndices + written);
                    lastValues = sizeof(T) == sizeof(int)
                        ? Combine(Fetch(leftValues + i, rightValues + j, keys), lastValues, repeats, kept, outValues + written)
                        : CombineWide(leftValues + i, rightValues + j, keys, lastValues, repeats, kept, outValues + written);
                    written += BitOperations.PopCount(kept.Bits);
                }

                lastIndices = indices;
                keys = nextKeys;
                (i, nextI, thirdI) = (nextI, thirdI, nextI + (2 * TLanes.Count) - rightInTwoRounds);
                (j, nextJ, thirdJ) = (nextJ, thirdJ, nextJ + rightInTwoRounds);
            }
        }

        return ((int)i, (int)j, (int)written);
    }

    /// <summary>The lowest of both sides' next indices, each with its source lane. It reads two vectors of each side.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static TLanes SortLowest(int* left, int* right, TLanes window, out nint rightInTwoRounds)
    {
        TLanes a = TLanes.Load(left);
        TLanes b = LoadReversed(right);
        rightInTwoRounds = CountGreater(TLanes.Load(left + TLanes.Count), b) + CountGreater(a, LoadReversed(right + TLanes.Count));
        TLanes sources = TLanes.Select(TLanes.Greater(a, b), TLanes.All((2 * TLanes.Count) - 1) - TLanes.Iota, TLanes.Iota);
        return TLanes.SortBitonic(((TLanes.Min(a, b) ^ window) << SourceBits) | sources);
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static TLanes LoadReversed(int* source) => TLanes.Load(source).Reversed;

    // A later round waits for this count, and the sign of a difference is the shortest way to it.
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static nint CountGreater(TLanes left, TLanes right) => BitOperations.PopCount((right - left).Bits);

    /// <summary>1 if over one round in eight has had a repeat, so that a branch on them would be mispredicted too often; else 0.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static ulong AreRepeatsCommon(long read, long written) =>
        (ulong)(read + EntriesOfGrace - ((read - written) * 8 * TLanes.Count)) >> 63;

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static TLanes Fetch(T* left, T* right, TLanes keys) => TLanes.Permute(TLanes.Load(left), TLanes.Load(right), keys);

    /// <returns>The values before they were combined, which the next round needs.</returns>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static TLanes Combine(TLanes values, TLanes lastValues, TLanes repeats, TLanes kept, T* output)
    {
        TLanes combined = TLanes.Apply<T, TOperator>(TLanes.ShiftIn(lastValues, values), values);
        TLanes.Compress(kept, TLanes.Select(repeats, combined, values)).Store(output);
        return values;
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static TLanes CombineWide(T* left, T* right, TLanes keys, TLanes lastValues, TLanes repeats, TLanes kept, T* output)
    {
        for (int half = 0; half < TLanes.Count; half += TLanes.Count / 2)
        {
            TLanes spread = (TLanes.Iota >>> 1) + TLanes.All(half);
            TLanes keptHalf = TLanes.Permute(kept, spread);
            TLanes values = FetchWide(left, right, TLanes.Permute(keys, spread));
            TLanes before = TLanes.Permute(lastValues, values, TLanes.Iota + TLanes.All(TLanes.Count - 2));
            TLanes combined = TLanes.Select(TLanes.Permute(repeats, spread), TLanes.Apply<T, TOperator>(before, values), values);
            TLanes.Compress(keptHalf, combined).Store(output);
            output += BitOperations.PopCount(keptHalf.Bits) >> 1;
            lastValues = values;
        }

        return lastValues;
    }

    // A value of eight bytes is two neighbouring lanes, both of which hold its key.
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static TLanes FetchWide(T* left, T* right, TLanes keys)
    {
        TLanes lanes = (keys << 1) | (TLanes.Iota & TLanes.All(1));
        return TLanes.Select(
            TLanes.Greater(keys & TLanes.All(TLanes.Count), default),
            TLanes.Permute(TLanes.Load(right), TLanes.Load(right + (TLanes.Count / 2)), lanes),
            TLanes.Permute(TLanes.Load(left), TLanes.Load(left + (TLanes.Count / 2)), lanes));
    }
}
