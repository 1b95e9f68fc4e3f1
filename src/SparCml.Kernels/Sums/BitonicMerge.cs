using System.Numerics;
using System.Runtime.CompilerServices;
using SparCml.Kernels.Simd;

namespace SparCml.Kernels.Sums;

/// <summary>Merges sorted entries a vector at a time, combining those of equal index.</summary>
/// <remarks>
/// The lane-wise minimum of one side's next indices and the other's, reversed, holds the lowest of both in bitonic order.
/// Each index carries its source lane in its low bits through the sort, so that one permute then fetches the values.
/// Only the count taken from each side feeds the next round, which lets rounds overlap in the processor.
/// </remarks>
internal static unsafe class BitonicMerge<T, TOperator, TLanes>
    where T : unmanaged
    where TOperator : struct, IOperator<T>, IVectorOperator<T>
    where TLanes : struct, IShuffledLanes<TLanes>
{
    private const int SourceBits = 5;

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
            int leftCount = left.CountBelow(windowEnd), rightCount = right.CountBelow(windowEnd);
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

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static (int FromLeft, int FromRight, int Written) MergeVectors(
        Entries<T> left, Entries<T> right, Entries<T> output, int windowStart)
    {
        nint i = 0, j = 0, written = 0, lastI = left.Length - TLanes.Count, lastJ = right.Length - TLanes.Count;
        TLanes reversed = TLanes.All(TLanes.Count - 1) - TLanes.Iota, rightSources = reversed + TLanes.All(TLanes.Count);
        TLanes next = TLanes.Iota + TLanes.All(1), window = TLanes.All(windowStart);
        TLanes lastIndices = TLanes.All(-1), lastValues = default;
        fixed (int* leftIndices = left.Indices, rightIndices = right.Indices, outIndices = output.Indices)
        fixed (T* leftValues = left.Values, rightValues = right.Values, outValues = output.Values)
        {
            while (i <= lastI && j <= lastJ)
            {
                TLanes a = TLanes.Load(leftIndices + i), b = TLanes.Permute(TLanes.Load(rightIndices + j), reversed);
                // The next round waits for this count, and the sign of a difference is the shortest way to it.
                nint takenFromRight = BitOperations.PopCount((b - a).Bits);
                TLanes sources = TLanes.Select(TLanes.Greater(a, b), rightSources, TLanes.Iota);
                TLanes keys = TLanes.SortBitonic(((TLanes.Min(a, b) ^ window) << SourceBits) | sources);
                TLanes indices = (keys >>> SourceBits) | window;

                // The second of two equal indices takes the combined value, and the first is dropped or overwritten.
                TLanes repeats = TLanes.Equal(indices, TLanes.ShiftIn(lastIndices, indices));
                TLanes kept = TLanes.Differ(indices, TLanes.Permute(indices, next));
                written -= (nint)(repeats.Bits & 1);
                TLanes.Compress(kept, indices).Store(outIndices + written);
                if (sizeof(T) == sizeof(int))
                {
                    TLanes values = TLanes.Permute(TLanes.Load(leftValues + i), TLanes.Load(rightValues + j), keys);
                    TLanes combined = TLanes.Apply<T, TOperator>(TLanes.ShiftIn(lastValues, values), values);
                    TLanes.Compress(kept, TLanes.Select(repeats, combined, values)).Store(outValues + written);
                    written += BitOperations.PopCount(kept.Bits);
                    lastValues = values;
                }
                else
                {
                    for (int half = 0; half < TLanes.Count; half += TLanes.Count / 2)
                    {
                        TLanes spread = (TLanes.Iota >>> 1) + TLanes.All(half), keptHalf = TLanes.Permute(kept, spread);
                        TLanes values = FetchWide(leftValues + i, rightValues + j, TLanes.Permute(keys, spread));
                        TLanes before = TLanes.Permute(lastValues, values, TLanes.Iota + TLanes.All(TLanes.Count - 2));
                        TLanes combined = TLanes.Select(
                            TLanes.Permute(repeats, spread), TLanes.Apply<T, TOperator>(before, values), values);
                        TLanes.Compress(keptHalf, combined).Store(outValues + written);
                        written += BitOperations.PopCount(keptHalf.Bits) >> 1;
                        lastValues = values;
                    }
                }

                lastIndices = indices;
                i += TLanes.Count - takenFromRight;
                j += takenFromRight;
            }
        }

        return ((int)i, (int)j, (int)written);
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
