using System.Numerics;
using System.Runtime.InteropServices;
using SparCml.Kernels.Memory;
using SparCml.Kernels.Simd;

namespace SparCml.Kernels.Coding;

/// <summary>The code of a block in which few values have changed, or none by much. <c>docs/formats.md</c> has its bits.</summary>
/// <remarks>
/// A <i>step</i> is the new value's bits less the old one's, as integers. For a float that counts units in its last place, and after a
/// step of training most are 1 or −1. So each change has a place and a sign, and only the <i>long</i> steps have a size as well.
/// </remarks>
/// <typeparam name="T">An unsigned integer as wide as a value.</typeparam>
internal static unsafe class SparseDelta<T>
    where T : unmanaged, IBinaryInteger<T>
{
    private const int CountBits = 18;
    private const int OrderBits = 6;
    private const int HeadBits = (2 * CountBits) + OrderBits;
    private const int ShortestLongStep = 2;
    private const int SignsOfWord = 32;

    private static int SignBit => (8 * sizeof(T)) - 1;

    /// <returns>The code's length. If it would not be shorter than the block, that is returned and no code is written.</returns>
    public static int Encode(ReadOnlySpan<byte> oldBytes, ReadOnlySpan<byte> nextBytes, Span<byte> code, SimdLevel level)
    {
        ReadOnlySpan<T> old = MemoryMarshal.Cast<byte, T>(oldBytes);
        ReadOnlySpan<T> next = MemoryMarshal.Cast<byte, T>(nextBytes);
        using Lease placeRoom = BufferPool.Shared.Rent<int>(old.Length + ChangeScan.Slack);
        ReadOnlySpan<int> places = placeRoom.As<int>()[..ChangeScan.Run(old, next, placeRoom.As<int>(), level)];
        if (places.IsEmpty)
            return 0;

        using Lease signs = BufferPool.Shared.Rent<uint>((places.Length + SignsOfWord - 1) / SignsOfWord);
        using Lease longRoom = BufferPool.Shared.Rent<int>(places.Length);
        ReadOnlySpan<int> longs = longRoom.As<int>()[..FindSteps(old, next, places, signs.As<uint>(), longRoom.As<int>())];
        using Lease sizes = BufferPool.Shared.Rent<ulong>(longs.Length);
        FindSizes(old, next, places, longs, sizes.As<ulong>());
        (int order, long sizeBits) = PlanSizes(sizes.As<ulong>());
        long mostBits = HeadBits + RiceList.MaxBits(places.Length, old.Length) + places.Length
            + RiceList.MaxBits(longs.Length, places.Length) + sizeBits;
        if ((mostBits / 8) + BitWriter.SlackBytes >= code.Length)
            return code.Length;

        fixed (byte* start = code)
        {
            var writer = new BitWriter(start);
            writer.Write((uint)places.Length, CountBits);
            writer.Write((uint)longs.Length, CountBits);
            writer.Write((uint)order, OrderBits);
            RiceList.Write(places, old.Length, ref writer);
            WriteSigns(signs.As<uint>(), places.Length, ref writer);
            RiceList.Write(longs, places.Length, ref writer);
            WriteSizes(sizes.As<ulong>(), order, ref writer);
            return (int)(writer.End - start);
        }
    }

    /// <summary>It reads and checks the whole code before it changes a value.</summary>
    public static bool TryApply(ReadOnlySpan<byte> code, Span<byte> block, bool backwards)
    {
        Span<T> values = MemoryMarshal.Cast<byte, T>(block);
        using Lease padded = BufferPool.Shared.Rent<byte>(code.Length + BitReader.PaddingBytes);
        code.CopyTo(padded.Bytes);
        padded.Bytes[code.Length..].Clear();
        fixed (byte* start = padded.Bytes)
        {
            var reader = new BitReader(start, code.Length);
            int count = (int)reader.Read(CountBits);
            int longCount = (int)reader.Read(CountBits);
            int order = (int)reader.Read(OrderBits);
            if (count > values.Length || longCount > count)
                return false;

            using Lease places = BufferPool.Shared.Rent<int>(count);
            using Lease longs = BufferPool.Shared.Rent<int>(longCount);
            using Lease sizes = BufferPool.Shared.Rent<ulong>(longCount);
            if (!RiceList.TryRead(ref reader, values.Length, places.As<int>()))
                return false;
            BitReader signs = reader;
            reader.Position += count;
            if (!RiceList.TryRead(ref reader, count, longs.As<int>()) || !TryReadSizes(reader, sizes.As<ulong>(), order))
                return false;

            ulong flips = backwards ? ulong.MaxValue : 0;
            AddOnes(values, places.As<int>(), signs, flips);
            AddRests(values, places.As<int>(), signs, flips, longs.As<int>(), sizes.As<ulong>());
            return true;
        }
    }

    /// <summary>Notes each step's sign, and which of the changes are long.</summary>
    /// <returns>How many are long.</returns>
    private static int FindSteps(ReadOnlySpan<T> old, ReadOnlySpan<T> next, ReadOnlySpan<int> places, Span<uint> signs, Span<int> longs)
    {
        fixed (T* before = old, after = next)
        fixed (int* place = places, firstLong = longs)
        {
            int* nextLong = firstLong;
            for (int first = 0; first < places.Length; first += SignsOfWord)
            {
                uint word = 0;
                for (int change = first, end = Math.Min(first + SignsOfWord, places.Length); change < end; change++)
                {
                    T step = after[place[change]] - before[place[change]];
                    word |= uint.CreateTruncating(step >>> SignBit) << change;
                    *nextLong = change;
                    nextLong += ulong.CreateTruncating(step + T.One) > ShortestLongStep ? 1 : 0;
                }

                signs[first / SignsOfWord] = word;
            }

            return (int)(nextLong - firstLong);
        }
    }

    /// <summary>A long step's size counts from 0.</summary>
    private static void FindSizes(
        ReadOnlySpan<T> old, ReadOnlySpan<T> next, ReadOnlySpan<int> places, ReadOnlySpan<int> longs, Span<ulong> sizes)
    {
        for (int at = 0; at < longs.Length; at++)
        {
            int place = places[longs[at]];
            T step = next[place] - old[place];
            T onesIfNegative = -(step >>> SignBit);
            sizes[at] = ulong.CreateTruncating((step ^ onesIfNegative) - onesIfNegative) - ShortestLongStep;
        }
    }

    /// <summary>Sizes are in Golomb's exponential code, whose <i>order</i> is the number of low bits that each has in any case.</summary>
    private static (int Order, long Bits) PlanSizes(ReadOnlySpan<ulong> sizes)
    {
        long logarithms = 0;
        foreach (ulong size in sizes)
            logarithms += BitOperations.Log2(size + 1);
        int order = sizes.IsEmpty ? 0 : (int)(logarithms / sizes.Length);
        long bits = 0;
        foreach (ulong size in sizes)
            bits += (2 * BitOperations.Log2((size >> order) + 1)) + 1 + order;
        return (order, bits);
    }

    private static void WriteSizes(ReadOnlySpan<ulong> sizes, int order, ref BitWriter writer)
    {
        foreach (ulong size in sizes)
        {
            ulong shifted = size + (1UL << order);
            int bits = BitOperations.Log2(shifted);
            writer.WriteUnary(bits - order);
            writer.WriteLow(shifted, bits);
        }
    }

    /// <summary>They are the code's last part.</summary>
    private static bool TryReadSizes(BitReader reader, Span<ulong> sizes, int order)
    {
        foreach (ref ulong size in sizes)
        {
            int bits = reader.ReadUnary() + order;
            if (bits >= 64)
                return false;
            size = ((1UL << bits) | reader.ReadLow(bits)) - (1UL << order);
        }

        return reader.IsAtEnd;
    }

    private static void WriteSigns(ReadOnlySpan<uint> signs, int count, ref BitWriter writer)
    {
        for (int first = 0; first < count; first += SignsOfWord)
            writer.Write(signs[first / SignsOfWord], Math.Min(SignsOfWord, count - first));
    }

    /// <summary>Moves each changed value by one, in the direction of its step.</summary>
    private static void AddOnes(Span<T> values, ReadOnlySpan<int> places, BitReader signs, ulong flips)
    {
        for (int first = 0; first < places.Length; first += SignsOfWord)
        {
            ulong word = signs.BitsAt(signs.Position + first) ^ flips;
            foreach (int place in places.Slice(first, Math.Min(SignsOfWord, places.Length - first)))
            {
                values[place] += T.CreateTruncating(1 - (2 * (word & 1)));
                word >>= 1;
            }
        }
    }

    /// <summary>Adds what is left of the long steps.</summary>
    private static void AddRests(
        Span<T> values, ReadOnlySpan<int> places, BitReader signs, ulong flips, ReadOnlySpan<int> longs, ReadOnlySpan<ulong> sizes)
    {
        for (int at = 0; at < longs.Length; at++)
        {
            ulong isNegative = (signs.BitsAt(signs.Position + longs[at]) ^ flips) & 1;
            values[places[longs[at]]] += T.CreateTruncating((1 - (2 * isNegative)) * (sizes[at] + ShortestLongStep - 1));
        }
    }
}
