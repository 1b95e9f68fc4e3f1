using System.Numerics;
using System.Runtime.CompilerServices;
using System.Runtime.Intrinsics;
using SparCml.Kernels.Simd;

namespace SparCml.Kernels.Coding;

/// <summary>Finds where two runs of values differ.</summary>
internal static unsafe class ChangeScan
{
    /// <summary>Places that may be written past the last one that is found.</summary>
    public const int Slack = 4;

    private const int WordValues = 64;

    // The processor's own prefetching stops at the end of each page.
    private const int AheadBytes = 2048;

    /// <summary>Writes the places in rising order, and returns their count.</summary>
    public static int Run<T>(ReadOnlySpan<T> old, ReadOnlySpan<T> next, Span<int> places, SimdLevel level)
        where T : unmanaged, IBinaryInteger<T>
    {
        Invariants.Assert(old.Length == next.Length && places.Length >= old.Length + Slack, "a scan has room for every place.");
        fixed (T* left = old, right = next)
        fixed (int* first = places)
        {
            int* found = first;
            int at = 0;
            for (; level != SimdLevel.Scalar && at <= old.Length - WordValues; at += WordValues)
            {
                Prefetch(left + at);
                Prefetch(right + at);
                found = Append(~EqualBits(left + at, right + at, level), at, found);
            }

            for (; at < old.Length; at++)
            {
                *found = at;
                found += left[at] != right[at] ? 1 : 0;
            }

            return (int)(found - first);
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

    /// <summary>It writes four places whether there are so many or not, since a branch on each would mostly be mispredicted.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static int* Append(ulong bits, int start, int* found)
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
}
