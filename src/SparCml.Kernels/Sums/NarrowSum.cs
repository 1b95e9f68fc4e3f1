using System.Numerics;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using SparCml.Kernels.Simd;
using SparCml.Numerics;

namespace SparCml.Kernels.Sums;

/// <summary>Combines dense parts of 16-bit values over one range as floats, in the order of the <see cref="RankTree"/>.</summary>
/// <remarks>It widens a tile at a time, so memory sees each value as 16 bits, and the floats stay in the nearest cache.</remarks>
internal static class NarrowSum
{
    private const int TileValues = 1 << 10;

    /// <summary>Writes a partial sum.</summary>
    public static void ToFloats<T>(Combiner<float> combiner, List<Part<T>> parts, Span<float> output)
        where T : unmanaged, INumber<T>
    {
        for (int offset = 0; offset < output.Length; offset += TileValues)
            OfSubtree(combiner, parts, 0, parts.Count, offset, output.Slice(offset, Math.Min(TileValues, output.Length - offset)));
    }

    /// <summary>Writes a whole sum, which it divides and then rounds. Its zeros and NaNs need not be canonical.</summary>
    [SkipLocalsInit]
    public static void ToRounded<T>(Combiner<float> combiner, List<Part<T>> parts, int divisor, Span<T> output)
        where T : unmanaged, INumber<T>
    {
        int written = parts is List<Part<BFloat16>> { Count: > 1 } addends && combiner is Combiner<float, AddOperator<float>>
            ? BFloat16Sum.ToRounded(addends, divisor, MemoryMarshal.Cast<T, BFloat16>(output), Cpu.Best)
            : 0;
        Span<float> tile = stackalloc float[TileValues];
        for (int offset = written; offset < output.Length; offset += TileValues)
        {
            Span<float> sum = tile[..Math.Min(TileValues, output.Length - offset)];
            OfSubtree(combiner, parts, 0, parts.Count, offset, sum);
            if (divisor != 1)
                SpanLoop.Divide<float>(sum, divisor, sum);
            Widening<T, float>.Round(sum, output.Slice(offset, sum.Length));
        }
    }

    [SkipLocalsInit]
    private static void OfSubtree<T>(Combiner<float> combiner, List<Part<T>> parts, int first, int end, int offset, Span<float> sum)
        where T : unmanaged, INumber<T>
    {
        if (end - first == 1)
        {
            Widening<T, float>.Convert(parts[first].Values.Slice(offset, sum.Length), sum);
            return;
        }

        Span<float> right = stackalloc float[sum.Length];
        int middle = new RankTree(parts.Count).Middle(first, end);
        OfSubtree(combiner, parts, first, middle, offset, sum);
        OfSubtree(combiner, parts, middle, end, offset, right);
        combiner.Combine(sum, right, sum);
    }
}
