using System.Numerics;
using System.Runtime.CompilerServices;

namespace SparCml.Kernels.Coding;

/// <summary>Reads what a <see cref="BitWriter"/> wrote. Past the end it reads zeros, so its caller checks the position.</summary>
/// <param name="source">It is followed by <see cref="PaddingBytes"/> of zeros.</param>
/// <param name="lengthBytes">Without those.</param>
internal unsafe struct BitReader(byte* source, int lengthBytes)
{
    public const int PaddingBytes = sizeof(ulong);

    private const int WordBits = BitWriter.MaxBits;

    public long Position { get; set; }

    public readonly bool IsPastEnd => Position > 8L * lengthBytes;

    /// <summary>Whether the position is in the last byte, or just after it.</summary>
    public readonly bool IsAtEnd => (Position + 7) >> 3 == lengthBytes;

    /// <summary>The next 56 bits.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public readonly ulong Peek() => IsPastEnd ? 0 : BitsAt(Position) & ((1UL << WordBits) - 1);

    /// <summary>The bits from a position on, of which at least 56 are right. The caller has checked that it is not past the end.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public readonly ulong BitsAt(long position) => Unsafe.ReadUnaligned<ulong>(source + (position >> 3)) >> (int)(position & 7);

    /// <param name="bits">Up to 56.</param>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public ulong Read(int bits)
    {
        ulong value = Peek() & ((1UL << bits) - 1);
        Position += bits;
        return value;
    }

    /// <summary>Reads what <see cref="BitWriter.WriteGolomb"/> wrote.</summary>
    /// <returns>0 if that would not fit 64 bits.</returns>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public ulong ReadGolomb(int order)
    {
        ulong word = Peek();
        int zeros = BitOperations.TrailingZeroCount(word);
        int lowBits = zeros + order;
        if (zeros + 1 + lowBits <= WordBits)
        {
            Position += zeros + 1 + lowBits;
            return (1UL << lowBits) | ((word >> (zeros + 1)) & ((1UL << lowBits) - 1));
        }

        lowBits = ReadUnary() + order;
        return lowBits < 64 ? (1UL << lowBits) | ReadLow(lowBits) : 0;
    }

    /// <param name="bits">Up to 63.</param>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private ulong ReadLow(int bits) => bits > WordBits ? Read(32) | (Read(bits - 32) << 32) : Read(bits);

    /// <summary>The zeros before the next one. It looks no further than 112 of them.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private int ReadUnary()
    {
        int zeros = 0;
        ulong word = Peek();
        if (word == 0)
        {
            zeros = WordBits;
            Position += WordBits;
            word = Peek() | (1UL << WordBits);
        }

        int more = BitOperations.TrailingZeroCount(word);
        Position += more + 1;
        return zeros + more;
    }
}
