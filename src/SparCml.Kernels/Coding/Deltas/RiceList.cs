using System.Numerics;

namespace SparCml.Kernels.Coding;

/// <summary>Rising places, as Rice's code of their gaps: first the low bits of all gaps, and then the rest of each in unary.</summary>
/// <remarks>Kept apart, neither part makes a place wait for the length of the one before it.</remarks>
internal static unsafe class RiceList
{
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

    /// <returns>False unless it has found so many places below the limit.</returns>
    public static bool TryRead(ref BitReader reader, int limit, Span<int> places)
    {
        int lowBits = LowBits(places.Length, limit);
        long firstLow = reader.Position;
        reader.Position += (long)places.Length * lowBits;
        if (places.IsEmpty)
            return true;
        if (!TryFindOnes(ref reader, places) || places[^1] - (places.Length - 1) > limit >> lowBits)
            return false;
        AddLows(reader, firstLow, lowBits, places);
        return places[^1] < limit;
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
                for (int* stop = one + Math.Min(BitOperations.PopCount(word), end - one); one < stop; word &= word - 1)
                    *one++ = offset + BitOperations.TrailingZeroCount(word);
            }
        }

        reader.Position = start + ones[^1] + 1;
        return true;
    }

    /// <summary>A place is the gaps up to it plus the count of places before it. The zeros before its one add up the high parts.</summary>
    private static void AddLows(BitReader reader, long position, int lowBits, Span<int> places)
    {
        int gapsOfWord = BitWriter.MaxBits / Math.Max(1, lowBits);
        int mask = (1 << lowBits) - 1;
        int lowSum = 0;
        for (int found = 0; found < places.Length; position += gapsOfWord * lowBits)
        {
            ulong word = reader.BitsAt(position);
            for (int end = Math.Min(found + gapsOfWord, places.Length); found < end; found++, word >>= lowBits)
            {
                lowSum += (int)word & mask;
                places[found] = ((places[found] - found) << lowBits) + lowSum + found;
            }
        }
    }

    /// <summary>The best for places that are drawn at random: the logarithm of their mean gap, less a little.</summary>
    private static int LowBits(int count, int limit) =>
        count == 0 ? 0 : BitOperations.Log2((ulong)(((15L * limit) - (7L * count)) / (16L * count)));
}
