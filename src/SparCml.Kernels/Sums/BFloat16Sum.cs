using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using SparCml.Kernels.Simd;
using SparCml.Numerics;

namespace SparCml.Kernels.Sums;

/// <summary>Does for the sum of bfloat16 values what <see cref="NarrowSum"/> does for any operation, in under half the time.</summary>
/// <remarks>
/// A 32-bit lane holds two values. The upper one is a float once the lower is cleared, and the lower one once it is shifted up. So no value
/// changes its lane, and widening and rounding happen in the registers of the addition.
/// </remarks>
internal static class BFloat16Sum
{
    private const int TileValues = 1 << 10;
    private const int UpperHalf = ~0xFFFF;

    /// <summary>Sums two or more dense parts, divides and rounds. A zero may come out with a sign, and a NaN with any bits.</summary>
    /// <returns>The number of values written: all, but for an odd last one.</returns>
    public static int ToRounded(List<Part<BFloat16>> parts, int divisor, Span<BFloat16> output, SimdLevel level)
    {
        var kernel = new Kernel(parts, divisor, output);
        Cpu.Run(ref kernel, level);
        return kernel.Written;
    }

    /// <summary>Sums a tile of the parts from <paramref name="first"/> up to <paramref name="end"/>.</summary>
    /// <remarks>The sum lies in the room, unless it is of a single part.</remarks>
    [SkipLocalsInit]
    private static Operand<TLanes> OfSubtree<TLanes>(List<Part<BFloat16>> parts, int first, int end, int offset, Span<Floats<TLanes>> room)
        where TLanes : struct, ILanes<TLanes>
    {
        if (end - first == 1)
            return new(MemoryMarshal.Cast<BFloat16, TLanes>(parts[first].Values[offset..])[..room.Length], wide: []);

        Span<Floats<TLanes>> rightRoom = MemoryMarshal.Cast<float, Floats<TLanes>>(stackalloc float[TileValues])[..room.Length];
        int middle = new RankTree(parts.Count).Middle(first, end);
        Add(OfSubtree(parts, first, middle, offset, room), OfSubtree(parts, middle, end, offset, rightRoom), room);
        return new(narrow: [], room);
    }

    private static void Add<TLanes>(Operand<TLanes> left, Operand<TLanes> right, Span<Floats<TLanes>> sum)
        where TLanes : struct, ILanes<TLanes>
    {
        for (int at = 0; at < sum.Length; at++)
            sum[at] = left.At(at).Plus(right.At(at));
    }

    private static void AddAndRound<TLanes>(Operand<TLanes> left, Operand<TLanes> right, int divisor, Span<TLanes> output)
        where TLanes : struct, ILanes<TLanes>
    {
        TLanes divisors = TLanes.IntegersToFloats(TLanes.All(divisor));
        for (int at = 0; at < output.Length; at++)
        {
            (TLanes lower, TLanes upper) = left.At(at).Plus(right.At(at));
            if (divisor != 1)
            {
                lower = TLanes.DivideFloats(lower, divisors);
                upper = TLanes.DivideFloats(upper, divisors);
            }

            output[at] = (Round(lower) >>> 16) | (Round(upper) & TLanes.All(UpperHalf));
        }
    }

    /// <summary>Rounds floats into their upper halves, to nearest with ties to even.</summary>
    /// <remarks>A NaN that comes of bfloat16 values has a lower half of zero, so nothing carries into its upper one.</remarks>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static TLanes Round<TLanes>(TLanes floats)
        where TLanes : struct, ILanes<TLanes> => floats + TLanes.All(0x7FFF) + ((floats >>> 16) & TLanes.All(1));

    private ref struct Kernel(List<Part<BFloat16>> parts, int divisor, Span<BFloat16> output) : IKernel
    {
        private readonly Span<BFloat16> _output = output;

        public int Written { get; private set; }

        [SkipLocalsInit]
        public void Advance<TLanes>()
            where TLanes : struct, ILanes<TLanes>
        {
            Span<Floats<TLanes>> leftRoom = MemoryMarshal.Cast<float, Floats<TLanes>>(stackalloc float[TileValues]);
            Span<Floats<TLanes>> rightRoom = MemoryMarshal.Cast<float, Floats<TLanes>>(stackalloc float[TileValues]);
            int middle = new RankTree(parts.Count).Middle(0, parts.Count);
            Span<TLanes> rest = MemoryMarshal.Cast<BFloat16, TLanes>(_output[Written..]);
            while (!rest.IsEmpty)
            {
                int vectors = Math.Min(leftRoom.Length, rest.Length);
                Operand<TLanes> left = OfSubtree(parts, 0, middle, Written, leftRoom[..vectors]);
                Operand<TLanes> right = OfSubtree(parts, middle, parts.Count, Written, rightRoom[..vectors]);
                AddAndRound(left, right, divisor, rest[..vectors]);
                rest = rest[vectors..];
                Written += 2 * TLanes.Count * vectors;
            }
        }
    }

    /// <summary>The floats for the lower and the upper halves of a vector's lanes.</summary>
    private readonly record struct Floats<TLanes>(TLanes Lower, TLanes Upper)
        where TLanes : struct, ILanes<TLanes>
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        public Floats<TLanes> Plus(Floats<TLanes> other) => new(TLanes.AddFloats(Lower, other.Lower), TLanes.AddFloats(Upper, other.Upper));
    }

    /// <summary>A tile of one part's values, or of a partial sum. The other span is empty.</summary>
    private readonly ref struct Operand<TLanes>(ReadOnlySpan<TLanes> narrow, ReadOnlySpan<Floats<TLanes>> wide)
        where TLanes : struct, ILanes<TLanes>
    {
        private readonly ReadOnlySpan<TLanes> _narrow = narrow;
        private readonly ReadOnlySpan<Floats<TLanes>> _wide = wide;

        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        public Floats<TLanes> At(int at) => _narrow.IsEmpty ? _wide[at] : new(_narrow[at] << 16, _narrow[at] & TLanes.All(UpperHalf));
    }
}
