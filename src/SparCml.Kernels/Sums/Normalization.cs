using System.Numerics;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using SparCml.Kernels.Memory;
using SparCml.Kernels.Simd;

namespace SparCml.Kernels.Sums;

/// <summary>Brings a caller's indices and values into the form that the kernels rely on.</summary>
internal static class Normalization
{
    /// <summary>Sorts entries and adds up repeats in the order given.</summary>
    public static Part<T> Sparse<T>(int dimension, ReadOnlySpan<int> indices, ReadOnlySpan<T> values, BufferPool pool)
        where T : unmanaged, INumber<T>
    {
        bool sorted = SortedIndices.AreValid(indices, 0, dimension, Cpu.Best);
        if (!sorted && indices.IndexOfAnyExceptInRange(0, dimension - 1) is int bad and >= 0)
        {
            throw new ArgumentOutOfRangeException(
                nameof(indices), $"Index {indices[bad]} at position {bad} lies outside a vector of dimension {dimension}.");
        }

        using var part = Part<T>.SparseInput(pool, dimension, indices.Length);
        if (sorted)
        {
            indices.CopyTo(part.Indices);
            CopyCanonical(values, part.Values);
            return part.Retain();
        }

        int count = SortAndAdd(dimension, indices, values, part.Entries, pool);
        CopyCanonical(part.Values[..count], part.Values);
        return part.Take(count);
    }

    /// <summary>Copies values, turning −0 into 0 and every NaN into the same NaN.</summary>
    /// <remarks>These are the only values whose sum's bits could show the order of two operands, or whether a zero was stored.</remarks>
    public static void CopyCanonical<T>(ReadOnlySpan<T> source, Span<T> destination)
        where T : unmanaged, INumber<T>
    {
        T nan = T.CreateSaturating(double.NaN);
        int copied = !Vector.IsHardwareAccelerated ? 0
            : Vector<T>.IsSupported ? CopyWholeVectors(source, destination, nan)
            : Unsafe.SizeOf<T>() == sizeof(short) ? CopyWholeVectorsOf16Bits(source, destination, nan)
            : 0;
        for (int i = copied; i < source.Length; i++)
            destination[i] = T.IsNaN(source[i]) ? nan : T.IsZero(source[i]) ? T.Zero : source[i];
    }

    /// <returns>The number of values copied.</returns>
    private static int CopyWholeVectors<T>(ReadOnlySpan<T> source, Span<T> destination, T nan)
        where T : unmanaged
    {
        ReadOnlySpan<Vector<T>> from = MemoryMarshal.Cast<T, Vector<T>>(source);
        Span<Vector<T>> to = MemoryMarshal.Cast<T, Vector<T>>(destination);
        for (int i = 0; i < from.Length; i++)
            to[i] = Vector.ConditionalSelect(Vector.IsNaN(from[i]), new Vector<T>(nan), Vector.AndNot(from[i], Vector.IsZero(from[i])));
        return from.Length * Vector<T>.Count;
    }

    /// <summary>Works on the bits, since there are no vectors of these types. A NaN's magnitude is above infinity's.</summary>
    /// <returns>The number of values copied.</returns>
    private static int CopyWholeVectorsOf16Bits<T>(ReadOnlySpan<T> source, Span<T> destination, T nan)
        where T : unmanaged, INumber<T>
    {
        ReadOnlySpan<Vector<short>> from = MemoryMarshal.Cast<T, Vector<short>>(source);
        Span<Vector<short>> to = MemoryMarshal.Cast<T, Vector<short>>(destination);
        var infinity = new Vector<short>(Unsafe.BitCast<T, short>(T.CreateTruncating(float.PositiveInfinity)));
        var nans = new Vector<short>(Unsafe.BitCast<T, short>(nan));
        for (int i = 0; i < from.Length; i++)
        {
            Vector<short> magnitude = from[i] & new Vector<short>(short.MaxValue);
            Vector<short> isNaN = Vector.GreaterThan(magnitude, infinity);
            to[i] = Vector.ConditionalSelect(isNaN, nans, Vector.AndNot(from[i], Vector.IsZero(magnitude)));
        }

        return from.Length * Vector<short>.Count;
    }

    private static int SortAndAdd<T>(int dimension, ReadOnlySpan<int> indices, ReadOnlySpan<T> values, Entries<T> output, BufferPool pool)
        where T : unmanaged, INumber<T>
    {
        using Lease order = IndexOrder.Of(indices, dimension, pool);
        int count = 0;
        foreach (long key in order.As<long>())
        {
            int index = IndexOrder.IndexOf(key);
            if (count > 0 && output.Indices[count - 1] == index)
            {
                output.Values[count - 1] += values[IndexOrder.PositionOf(key)];
                continue;
            }

            output.Indices[count] = index;
            output.Values[count++] = values[IndexOrder.PositionOf(key)];
        }

        return count;
    }
}
