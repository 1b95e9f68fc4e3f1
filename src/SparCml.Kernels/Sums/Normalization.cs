using System.Numerics;
using System.Runtime.InteropServices;
using SparCml.Kernels.Memory;
using SparCml.Kernels.Simd;

namespace SparCml.Kernels.Sums;

/// <summary>Brings a caller's indices and values into the form that the kernels rely on.</summary>
internal static class Normalization
{
    private const int RadixBits = 11;
    private const int RadixSortFrom = 256;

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
        int copied = Vector.IsHardwareAccelerated && Vector<T>.IsSupported ? CopyWholeVectors(source, destination, nan) : 0;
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

    private static int SortAndAdd<T>(int dimension, ReadOnlySpan<int> indices, ReadOnlySpan<T> values, Entries<T> output, BufferPool pool)
        where T : unmanaged, INumber<T>
    {
        using Lease first = pool.Rent<long>(indices.Length), second = pool.Rent<long>(indices.Length);
        Span<long> keys = first.As<long>();
        for (int i = 0; i < keys.Length; i++)
            keys[i] = ((long)indices[i] << 32) | (uint)i;
        if (keys.Length < RadixSortFrom)
            keys.Sort();
        else
            keys = RadixSort(keys, second.As<long>(), BitOperations.Log2((uint)dimension) + 1);

        int count = 0;
        foreach (long key in keys)
        {
            int index = (int)(key >> 32);
            if (count > 0 && output.Indices[count - 1] == index)
            {
                output.Values[count - 1] += values[(int)key];
                continue;
            }

            output.Indices[count] = index;
            output.Values[count++] = values[(int)key];
        }

        return count;
    }

    private static Span<long> RadixSort(Span<long> keys, Span<long> spare, int indexBits)
    {
        const int DigitMask = (1 << RadixBits) - 1;
        Span<int> offsets = stackalloc int[1 << RadixBits];
        for (int shift = 32; shift < 32 + indexBits; shift += RadixBits)
        {
            offsets.Clear();
            foreach (long key in keys)
                offsets[(int)(key >> shift) & DigitMask]++;
            for (int digit = 0, total = 0; digit < offsets.Length; digit++)
                (offsets[digit], total) = (total, total + offsets[digit]);
            foreach (long key in keys)
                spare[offsets[(int)(key >> shift) & DigitMask]++] = key;
            Span<long> swapped = keys;
            keys = spare;
            spare = swapped;
        }

        return keys;
    }
}
