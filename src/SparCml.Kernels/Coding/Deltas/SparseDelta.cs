using System.Numerics;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using System.Runtime.Intrinsics;
using SparCml.Kernels.Memory;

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

    /// <param name="places">Where the block has changed.</param>
    /// <param name="steps">By how much.</param>
    /// <param name="blockValues">The block's length.</param>
    /// <param name="code">As many bytes as the block has.</param>
    /// <returns>The code's length, or null if it might not be shorter than the block.</returns>
    public static int? TryEncode(ReadOnlySpan<int> places, ReadOnlySpan<T> steps, int blockValues, Span<byte> code)
    {
        using Lease signs = BufferPool.Shared.Rent<uint>((steps.Length + SignsOfWord - 1) / SignsOfWord);
        using Lease longRoom = BufferPool.Shared.Rent<int>(steps.Length + ChangeScan.Slack);
        ReadOnlySpan<int> longs = longRoom.As<int>()[..Classify(steps, signs.As<uint>(), longRoom.As<int>())];
        using Lease sizes = BufferPool.Shared.Rent<ulong>(longs.Length);
        FindSizes(steps, longs, sizes.As<ulong>());
        (int order, long sizeBits) = PlanSizes(sizes.As<ulong>());
        long mostBits = HeadBits + RiceList.MaxBits(places.Length, blockValues) + places.Length
            + RiceList.MaxBits(longs.Length, places.Length) + sizeBits;
        if ((mostBits / 8) + BitWriter.SlackBytes >= code.Length)
            return null;

        fixed (byte* start = code)
        {
            var writer = new BitWriter(start);
            writer.Write((uint)places.Length, CountBits);
            writer.Write((uint)longs.Length, CountBits);
            writer.Write((uint)order, OrderBits);
            RiceList.Write(places, blockValues, ref writer);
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

            using Lease placeRoom = BufferPool.Shared.Rent<int>(count + RiceList.Slack);
            using Lease longRoom = BufferPool.Shared.Rent<int>(longCount + RiceList.Slack);
            using Lease sizes = BufferPool.Shared.Rent<ulong>(longCount);
            if (!RiceList.TryRead<T>(ref reader, count, values, placeRoom.As<int>()))
                return false;
            ReadOnlySpan<int> places = placeRoom.As<int>()[..count];
            BitReader signs = reader;
            reader.Position += count;
            if (!RiceList.TryRead(ref reader, longCount, places, longRoom.As<int>()) || !TryReadSizes(reader, sizes.As<ulong>(), order))
                return false;

            ulong flips = backwards ? ulong.MaxValue : 0;
            AddOnes(values, places, signs, flips);
            AddRests(values, places, signs, flips, longRoom.As<int>()[..longCount], sizes.As<ulong>());
            return true;
        }
    }

    /// <summary>Notes each step's sign, and which of the changes are long.</summary>
    /// <returns>How many are long.</returns>
    private static int Classify(ReadOnlySpan<T> steps, Span<uint> signs, Span<int> longs)
    {
        // One more than a step of 1 or −1 is 2 or 0. One more than any long step is greater, as an unsigned number.
        T two = T.One + T.One;
        fixed (T* step = steps)
        fixed (int* firstLong = longs)
        {
            int* nextLong = firstLong;
            for (int first = 0; first < steps.Length; first += SignsOfWord)
            {
                int length = Math.Min(SignsOfWord, steps.Length - first);
                uint negatives = 0;
                uint areLong = 0;
                int at = 0;
                for (; at <= length - Vector128<T>.Count; at += Vector128<T>.Count)
                {
                    Vector128<T> some = Vector128.Load(step + first + at);
                    negatives |= some.ExtractMostSignificantBits() << at;
                    areLong |= Vector128.GreaterThan(some + Vector128<T>.One, Vector128.Create(two)).ExtractMostSignificantBits() << at;
                }

                for (; at < length; at++)
                {
                    negatives |= uint.CreateTruncating(step[first + at] >>> SignBit) << at;
                    areLong |= (step[first + at] + T.One > two ? 1u : 0) << at;
                }

                signs[first / SignsOfWord] = negatives;
                nextLong = ChangeScan.Append(areLong, first, nextLong);
            }

            return (int)(nextLong - firstLong);
        }
    }

    /// <summary>A long step's size counts from 0.</summary>
    private static void FindSizes(ReadOnlySpan<T> steps, ReadOnlySpan<int> longs, Span<ulong> sizes)
    {
        for (int at = 0; at < longs.Length; at++)
        {
            T step = steps[longs[at]];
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
        // A copy of the writer can stay in registers.
        BitWriter local = writer;
        foreach (ulong size in sizes)
            local.WriteGolomb(size + (1UL << order), order);
        writer = local;
    }

    /// <summary>They are the code's last part.</summary>
    private static bool TryReadSizes(BitReader reader, Span<ulong> sizes, int order)
    {
        foreach (ref ulong size in sizes)
        {
            ulong shifted = reader.ReadGolomb(order);
            if (shifted == 0)
                return false;
            size = shifted - (1UL << order);
        }

        return reader.IsAtEnd;
    }

    private static void WriteSigns(ReadOnlySpan<uint> signs, int count, ref BitWriter writer)
    {
        for (int first = 0; first < count; first += SignsOfWord)
            writer.Write(signs[first / SignsOfWord], Math.Min(SignsOfWord, count - first));
    }

    /// <summary>Moves each changed value by one, in the direction of its step.</summary>
    /// <remarks>It reads four places before it writes to any, which took a third less time than one by one.</remarks>
    private static void AddOnes(Span<T> values, ReadOnlySpan<int> places, BitReader signs, ulong flips)
    {
        fixed (T* value = values)
        fixed (int* firstPlace = places)
        {
            for (int first = 0; first < places.Length; first += SignsOfWord)
            {
                ulong word = signs.BitsAt(signs.Position + first) ^ flips;
                uint* place = (uint*)firstPlace + first;
                uint* end = place + Math.Min(SignsOfWord, places.Length - first);
                for (; place + 4 <= end; place += 4, word >>= 4)
                {
                    T* a = value + place[0];
                    T* b = value + place[1];
                    T* c = value + place[2];
                    T* d = value + place[3];
                    *a += UnitStep(word);
                    *b += UnitStep(word >> 1);
                    *c += UnitStep(word >> 2);
                    *d += UnitStep(word >> 3);
                }

                for (; place < end; place++, word >>= 1)
                    value[*place] += UnitStep(word);
            }
        }
    }

    /// <summary>−1 if the lowest bit is set, and otherwise 1.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static T UnitStep(ulong signs) => T.CreateTruncating(1 - (2 * (signs & 1)));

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
