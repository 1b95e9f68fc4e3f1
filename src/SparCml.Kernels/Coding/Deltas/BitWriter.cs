using System.Numerics;
using System.Runtime.CompilerServices;

namespace SparCml.Kernels.Coding;

/// <summary>Appends bits, the lowest first. Its caller has made sure of the room, which includes <see cref="SlackBytes"/>.</summary>
internal unsafe struct BitWriter(byte* destination)
{
    /// <summary>What a write may touch past the last bit.</summary>
    public const int SlackBytes = sizeof(ulong);

    /// <summary>With up to seven bits left over from before, so many fit a word.</summary>
    public const int MaxBits = 56;

    private byte* _at = destination;
    private ulong _pending;
    private int _pendingBits;

    /// <summary>Past the byte that has the last bit.</summary>
    public readonly byte* End => _at + (_pendingBits > 0 ? 1 : 0);

    /// <param name="value">It has no higher bits.</param>
    /// <param name="bits">Up to <see cref="MaxBits"/>.</param>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public void Write(ulong value, int bits)
    {
        _pending |= value << _pendingBits;
        _pendingBits += bits;
        Unsafe.WriteUnaligned(_at, _pending);
        _at += _pendingBits >> 3;
        _pending >>= _pendingBits & ~7;
        _pendingBits &= 7;
    }

    /// <summary>For a number of at least 2^order: a zero for each bit that it has more, a one, and all but its highest bit.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public void WriteGolomb(ulong number, int order)
    {
        int lowBits = BitOperations.Log2(number);
        int zeros = lowBits - order;
        if (zeros + 1 + lowBits <= MaxBits)
        {
            ulong low = number ^ (1UL << lowBits);
            Write(((low << 1) | 1) << zeros, zeros + 1 + lowBits);
            return;
        }

        WriteUnary(zeros);
        WriteLow(number, lowBits);
    }

    /// <summary>Writes the low bits of a value, of which there may be up to 63.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private void WriteLow(ulong value, int bits)
    {
        value &= (1UL << bits) - 1;
        if (bits > MaxBits)
        {
            Write((uint)value, 32);
            value >>= 32;
            bits -= 32;
        }

        Write(value, bits);
    }

    /// <summary>Writes so many zeros, and then a one.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private void WriteUnary(int zeros)
    {
        for (; zeros >= MaxBits; zeros -= MaxBits)
            Write(0, MaxBits);
        Write(1UL << zeros, zeros + 1);
    }
}
