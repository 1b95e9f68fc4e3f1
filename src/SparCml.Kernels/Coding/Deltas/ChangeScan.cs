using System.Numerics;
using System.Runtime.CompilerServices;
using System.Runtime.Intrinsics;
using SparCml.Kernels.Simd;

namespace SparCml.Kernels.Coding;

/// <summary>Finds where two runs of values differ, and by how much.</summary>
internal static unsafe class ChangeScan
{
    /// <summary>Places that may be written past the last one that is found.</summary>
    public const int Slack = 4;

    private const int WordValues = 64;

    // The steps of so many values are read while those are still in the nearest cache, and while the next ones come from memory.
    private const int StrideValues = 8 * WordValues;

    // The processor's own prefetching stops at the end of each page.
    private const int AheadBytes = 2048;

    /// <param name="old">The values before.</param>
    /// <param name="next">The values after.</param>
    /// <param name="updated">Empty, or else <paramref name="old"/> itself, which then gets the changed values.</param>
    /// <param name="places">Gets the places that differ, in rising order.</param>
    /// <param name="steps">Gets the new value less the old one, for each of those.</param>
    /// <param name="level">The vectors to compare in.</param>
    /// <returns>The count of places.</returns>
    public static int Run<T>(ReadOnlySpan<T> old, ReadOnlySpan<T> next, Span<T> updated, Span<int> places, Span<T> steps, SimdLevel level)
        where T : unmanaged, IBinaryInteger<T>
    {
        Invariants.Assert(old.Length == next.Length && (updated.IsEmpty || old == updated), "a scan has two runs of one length.");
        Invariants.Assert(places.Length >= old.Length + Slack && steps.Length >= old.Length, "a scan has room for every place.");
        fixed (T* left = old, right = next, firstStep = steps)
        fixed (int* first = places)
        {
            int* found = first;
            for (int start = 0; start < old.Length; start += StrideValues)
            {
                int* place = found;
                found = FindPlaces(left, right, start, Math.Min(start + StrideValues, old.Length), found, level);
                ReadSteps(left, right, place, found, firstStep + (place - first), updatesLeft: !updated.IsEmpty);
            }

            return (int)(found - first);
        }
    }

    /// <summary>Appends the places of a word's set bits, counted from a start.</summary>
    /// <remarks>It writes four places whether there are so many or not, since a branch on each would mostly be mispredicted.</remarks>
    /// <returns>Past the last of them.</returns>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static int* Append(ulong bits, int start, int* found)
    {
        int* end = found + BitOperations.PopCount(bits);
        do
        {
            found[0] = start + BitOperations.TrailingZeroCount(bits);
            bits &= bits - 1;
            found[1] = start + BitOperations.TrailingZeroCount(bits);
            bits &= bits - 1;
            found[2] = start + BitOperations.TrailingZeroCount(bits);
            bits &= bits - 1;
            found[3] = start + BitOperations.TrailingZeroCount(bits);
            bits &= bits - 1;
            found += Slack;
        }
        while (bits != 0);
        return end;
    }

    private static int* FindPlaces<T>(T* left, T* right, int at, int end, int* found, SimdLevel level)
        where T : unmanaged, IBinaryInteger<T>
    {
        for (; level != SimdLevel.Scalar && at <= end - WordValues; at += WordValues)
        {
            Prefetch(left + at);
            Prefetch(right + at);
            found = Append(~EqualBits(left + at, right + at, level), at, found);
        }

        for (; at < end; at++)
        {
            *found = at;
            found += left[at] != right[at] ? 1 : 0;
        }

        return found;
    }

    private static void ReadSteps<T>(T* left, T* right, int* place, int* end, T* step, bool updatesLeft)
        where T : unmanaged, IBinaryInteger<T>
    {
        for (; place < end; place++, step++)
        {
            uint at = (uint)*place;
            T value = right[at];
            *step = value - left[at];
            if (updatesLeft)
                left[at] = value;
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static void Prefetch<T>(T* word)
        where T : unmanaged
    {
        for (int line = 0; line < sizeof(T); line++)
            LaneMemory.Prefetch<Lanes128>((byte*)word + AheadBytes + (64 * line));
    }

    /// <summary>A bit for each of 64 values.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static ulong EqualBits<T>(T* left, T* right, SimdLevel level)
        where T : unmanaged
    {
        ulong bits = 0;
        if (level == SimdLevel.Avx512)
        {
            for (int at = 0; at < WordValues; at += Vector512<T>.Count)
                bits |= Vector512.Equals(Vector512.Load(left + at), Vector512.Load(right + at)).ExtractMostSignificantBits() << at;
        }
        else if (level == SimdLevel.Avx2)
        {
            for (int at = 0; at < WordValues; at += Vector256<T>.Count)
                bits |= (ulong)Vector256.Equals(Vector256.Load(left + at), Vector256.Load(right + at)).ExtractMostSignificantBits() << at;
        }
        else
        {
            for (int at = 0; at < WordValues; at += Vector128<T>.Count)
                bits |= (ulong)Vector128.Equals(Vector128.Load(left + at), Vector128.Load(right + at)).ExtractMostSignificantBits() << at;
        }

        return bits;
    }
}
