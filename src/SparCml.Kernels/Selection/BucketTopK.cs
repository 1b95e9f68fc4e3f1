using System.Numerics;
using System.Runtime.CompilerServices;
using SparCml.Kernels.Simd;

namespace SparCml.Kernels.Selection;

/// <summary>The fast path of top-k for a small k: adds the gradient and selects, a bucket at a time while it is in the cache.</summary>
/// <remarks>
/// The adding pass keeps the maxima of 32 interleaved groups. At least k values reach the k-th largest of those, and seldom many more,
/// so a second pass compresses them out as candidates, which are then ranked by counting.
/// </remarks>
internal static unsafe class BucketTopK<TLanes>
    where TLanes : struct, ILanes<TLanes>
{
    public const int Groups = 32;
    public const int MaxBucket = 2048;

    // Ranking by counting is quadratic; more candidates than this mean many ties.
    private const int MaxCandidates = 64;

    /// <summary>Handles one bucket whose length is a multiple of <see cref="Groups"/>, with k at most half of that.</summary>
    /// <param name="gradient">What to add first, or null.</param>
    /// <param name="bucket">The residual.</param>
    /// <param name="length">The bucket's length.</param>
    /// <param name="k">How many to select.</param>
    /// <param name="scratch">Room for twice the length plus <see cref="LaneMemory.Slack"/>.</param>
    /// <param name="chosen">Receives the rising positions within the bucket; it has room for k and the slack.</param>
    /// <returns>How many it chose, or −1 if it added the gradient but left the choice to the general path.</returns>
    public static int Run(float* gradient, float* bucket, int length, int k, int* scratch, int* chosen)
    {
        int* magnitudes = scratch;
        int* positions = scratch + length + LaneMemory.Slack;
        AddAndFindMaxima(gradient, bucket, length, magnitudes);
        int groups = Groups;
        if (k <= 4 && TLanes.Count <= Groups / 2)
        {
            groups /= 2;
            for (int at = 0; at < groups; at += TLanes.Count)
                TLanes.Max(TLanes.Load(magnitudes + at), TLanes.Load(magnitudes + groups + at)).Store(magnitudes + at);
        }

        TLanes below = TLanes.All(Math.Max(0, KthLargest(magnitudes, groups, k) - 1));
        TLanes position = TLanes.Iota;
        int count = 0;
        for (int at = 0; at < length; at += TLanes.Count, position += TLanes.All(TLanes.Count))
        {
            // Two buckets on, so that memory stays busy while this one is ranked.
            LaneMemory.Prefetch<TLanes>(gradient == null ? bucket : gradient + at + (2 * length));
            LaneMemory.Prefetch<TLanes>(bucket + at + (2 * length));
            TLanes candidate = TLanes.Greater(Magnitudes.Of(TLanes.Load(bucket + at)), below);
            TLanes.Compress(candidate, position).Store(positions + count);
            count += BitOperations.PopCount(candidate.Bits);
        }

        if (count > MaxCandidates)
            return -1;
        for (int i = 0; i < count; i++)
            magnitudes[i] = Magnitudes.Of(bucket[positions[i]]);
        default(TLanes).Store(magnitudes + count);
        return Keep(magnitudes, positions, count, k, chosen);
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static void AddAndFindMaxima(float* gradient, float* bucket, int length, int* maxima)
    {
        for (int group = 0; group < Groups; group += 2 * TLanes.Count)
        {
            TLanes first = default;
            TLanes second = default;
            for (int at = group; at < length; at += Groups)
            {
                TLanes a = TLanes.Load(bucket + at);
                TLanes b = TLanes.Load(bucket + at + TLanes.Count);
                if (gradient != null)
                {
                    a = TLanes.AddFloats(a, TLanes.Load(gradient + at));
                    a.Store(bucket + at);
                    b = TLanes.AddFloats(b, TLanes.Load(gradient + at + TLanes.Count));
                    b.Store(bucket + at + TLanes.Count);
                }

                first = TLanes.Max(first, Magnitudes.Of(a));
                second = TLanes.Max(second, Magnitudes.Of(b));
            }

            first.Store(maxima + group);
            second.Store(maxima + group + TLanes.Count);
        }
    }

    /// <summary>The largest value that at least k of them reach, or 0. The values are padded with zeros to whole vectors.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static int KthLargest(int* values, int count, int k)
    {
        TLanes best = default;
        for (int at = 0; at < count; at += TLanes.Count)
        {
            // The sign of a difference counts without going through a mask register.
            TLanes mine = TLanes.Load(values + at);
            TLanes smaller = default;
            for (int other = 0; other < count; other++)
                smaller += (TLanes.All(values[other]) - mine) >>> 31;
            best = TLanes.Max(best, TLanes.Select(TLanes.Greater(smaller, TLanes.All(count - k)), default, mine));
        }

        return best.Largest;
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static int Keep(int* magnitudes, int* positions, int count, int k, int* chosen)
    {
        TLanes below = TLanes.All(Math.Max(0, KthLargest(magnitudes, count, k) - 1));
        int kept = 0;
        for (int at = 0; at < count; at += TLanes.Count)
        {
            TLanes keep = TLanes.Greater(TLanes.Load(magnitudes + at), below);
            TLanes.Compress(keep, TLanes.Load(positions + at)).Store(chosen + kept);
            kept += BitOperations.PopCount(keep.Bits);
            if (kept > k)
                return -1;
        }

        return kept;
    }
}
