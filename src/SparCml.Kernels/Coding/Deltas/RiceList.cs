using System.Numerics;
using System.Runtime.Intrinsics;
using SparCml.Kernels.Simd;

namespace SparCml.Kernels.Coding;

/// <summary>Rising places, as Rice's code of their gaps: first the low bits of all gaps, and then the rest of each in unary.</summary>
/// <remarks>Kept apart, neither part makes a place wait for the length of the one before it.</remarks>
internal static unsafe class RiceList
{
    /// <summary>Places that reading may write past the last one: a word's, and a vector's.</summary>
    public const int Slack = BitWriter.MaxBits + 8;

    /// <summary>The most bits that so many places below a limit take.</summary>
    public static long MaxBits(int count, int limit) =>
        count == 0 ? 0 : ((long)count * (LowBits(count, limit) + 1)) + (limit >> LowBits(count, limit));

    public static void Write(ReadOnlySpan<int> places, int limit, ref BitWriter writer)
    {
        int lowBits = LowBits(places.Length, limit);
        if (lowBits > 0)
            WriteLows(places, lowBits, ref writer);
        WriteHighs(places, lowBits, ref writer);
    }

    /// <param name="reader">It is left after the list.</param>
    /// <param name="count">The places in the list.</param>
    /// <param name="items">What they are places in. Those items are prefetched, so that waiting for memory overlaps the decoding.</param>
    /// <param name="room">Gets the places. It has <see cref="Slack"/> after them.</param>
    /// <returns>False unless it has found so many places within the items.</returns>
    public static bool TryRead<T>(ref BitReader reader, int count, ReadOnlySpan<T> items, Span<int> room)
        where T : unmanaged
    {
        Invariants.Assert(room.Length >= count + Slack, "a list has room for its places.");
        int lowBits = LowBits(count, items.Length);
        long firstLow = reader.Position;
        reader.Position += (long)count * lowBits;
        if (count == 0)
            return true;
        Span<int> places = room[..count];
        if (!TryFindOnes(ref reader, places) || places[^1] - (count - 1) > items.Length >> lowBits)
            return false;
        AddLows(reader, firstLow, lowBits, places, items);
        return places[^1] < items.Length;
    }

    private static void WriteLows(ReadOnlySpan<int> places, int lowBits, ref BitWriter writer)
    {
        int gapsOfWord = BitWriter.MaxBits / lowBits;
        int mask = (1 << lowBits) - 1;
        int next = 0;
        for (int first = 0; first < places.Length; first += gapsOfWord)
        {
            ulong word = 0;
            int bits = 0;
            foreach (int place in places.Slice(first, Math.Min(gapsOfWord, places.Length - first)))
            {
                word |= (ulong)(uint)((place - next) & mask) << bits;
                bits += lowBits;
                next = place + 1;
            }

            writer.Write(word, bits);
        }
    }

    private static void WriteHighs(ReadOnlySpan<int> places, int lowBits, ref BitWriter writer)
    {
        ulong word = 0;
        int bits = 0;
        int next = 0;
        foreach (int place in places)
        {
            for (bits += (place - next) >> lowBits; bits >= BitWriter.MaxBits; bits -= BitWriter.MaxBits)
            {
                writer.Write(word, BitWriter.MaxBits);
                word = 0;
            }

            word |= 1UL << bits++;
            next = place + 1;
        }

        writer.Write(word, bits);
    }

    /// <summary>Notes how far on each of the next ones is, and moves past the last.</summary>
    /// <remarks>About every second bit is a one, so a table gives those of a byte at once. It writes into the slack.</remarks>
    private static bool TryFindOnes(ref BitReader reader, Span<int> ones)
    {
        long start = reader.Position;
        fixed (int* first = ones)
        {
            int* end = first + ones.Length;
            int offset = 0;
            for (int* one = first; one < end; offset += BitWriter.MaxBits)
            {
                reader.Position = start + offset;
                if (reader.IsPastEnd)
                    return false;
                ulong word = reader.Peek();
                Vector128<int> byteStart = Vector128.Create(offset);
                for (int bits = 0; bits < BitWriter.MaxBits; bits += 8, word >>= 8, byteStart += Vector128.Create(8))
                {
                    Vector128<byte> inByte = Vector128.CreateScalar(((ulong*)LaneTables.Compress)[(byte)word]).AsByte();
                    (Vector128<uint> lower, Vector128<uint> upper) = Vector128.Widen(Vector128.WidenLower(inByte));
                    (byteStart + lower.AsInt32()).Store(one);
                    (byteStart + upper.AsInt32()).Store(one + Vector128<int>.Count);
                    one += BitOperations.PopCount((byte)word);
                }
            }
        }

        reader.Position = start + ones[^1] + 1;
        return true;
    }

    /// <summary>Turns the offsets of the ones into places.</summary>
    /// <remarks>
    /// The k-th place, from 0, is k plus the gaps up to it, whose high parts add up to the zeros before its one: its offset less k. So it
    /// is offset · scale + the low parts so far − k · (scale − 1), and the last two terms are the rest.
    /// </remarks>
    private static void AddLows<T>(BitReader reader, long position, int lowBits, Span<int> places, ReadOnlySpan<T> items)
        where T : unmanaged
    {
        int gapsOfWord = BitWriter.MaxBits / Math.Max(1, lowBits);
        int mask = (1 << lowBits) - 1;
        int scale = 1 << lowBits;
        int rest = 0;
        fixed (int* first = places)
        fixed (T* item = items)
        {
            int* end = first + places.Length;
            for (int* place = first; place < end; position += gapsOfWord * lowBits)
            {
                ulong word = reader.BitsAt(position);
                for (int* stop = place + Math.Min(gapsOfWord, end - place); place < stop; place++, word >>= lowBits)
                {
                    rest += (int)word & mask;
                    int found = (*place * scale) + rest;
                    rest -= mask;
                    *place = found;
                    LaneMemory.Prefetch<Lanes128>(item + found);
                }
            }
        }
    }

    /// <summary>The best for places that are drawn at random: the logarithm of their mean gap, less a little.</summary>
    private static int LowBits(int count, int limit) =>
        count == 0 ? 0 : BitOperations.Log2((ulong)(((15L * limit) - (7L * count)) / (16L * count)));
}
