using System.Numerics;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using SparCml.Kernels.Memory;
using SparCml.Kernels.Simd;

namespace SparCml.Kernels.Sums;

/// <summary>Conversions between the sparse and the dense form.</summary>
internal static unsafe class Layout
{
    private const int TileCoordinates = 1 << 13;

    /// <summary>The entries of a sparse part among <paramref name="length"/> coordinates from <paramref name="start"/>.</summary>
    public static Entries<T> Within<T>(Part<T> sparse, int start, int length)
        where T : unmanaged
    {
        Entries<T> entries = sparse.Entries;
        entries = entries[entries.CountBelow(start)..];
        entries = entries[..Math.Min(length, entries.Length)];
        return entries[..entries.CountBelow(start + length)];
    }

    /// <summary>Writes the coordinates from <paramref name="start"/> on, absent ones as <paramref name="neutral"/>.</summary>
    public static void Spread<T>(Part<T> part, int start, Span<T> destination, T neutral)
        where T : unmanaged
    {
        if (part.IsDense)
        {
            part.Values.Slice(start - part.Start, destination.Length).CopyTo(destination);
            return;
        }

        Entries<T> entries = Within(part, start, destination.Length);
        for (int filled = 0, length; filled < destination.Length; filled += length)
        {
            length = Math.Min(TileCoordinates, destination.Length - filled);
            entries = entries[Spread(entries, start + filled, destination.Slice(filled, length), neutral)..];
        }
    }

    /// <summary>Fills a tile that is small enough to stay in the cache.</summary>
    /// <returns>How many entries it took: all up to the first that lies outside.</returns>
    public static int Spread<T>(Entries<T> entries, int start, Span<T> tile, T neutral)
        where T : unmanaged
    {
        tile.Fill(neutral);
        ReadOnlySpan<int> indices = entries.Indices;
        ReadOnlySpan<T> values = entries.Values[..indices.Length];
        int i = 0;
        for (; i < indices.Length && indices[i] - start is var at && (uint)at < (uint)tile.Length; i++)
            tile[at] = values[i];
        return i;
    }

    /// <summary>How many entries <see cref="ToSparse"/> gives, for values of four or eight bytes.</summary>
    public static int CountEntries<T>(Part<T> part, T neutral)
        where T : unmanaged =>
        !part.IsDense ? part.Count
        : sizeof(T) == sizeof(int) ? part.Count - MemoryMarshal.Cast<T, int>(part.Values).Count(Unsafe.BitCast<T, int>(neutral))
        : part.Count - MemoryMarshal.Cast<T, long>(part.Values).Count(Unsafe.BitCast<T, long>(neutral));

    /// <summary>A sparse part as it is, or those values of a dense one whose bits are not the neutral element's.</summary>
    public static Part<T> ToSparse<T>(Part<T> part, T neutral, BufferPool pool)
        where T : unmanaged
    {
        if (!part.IsDense)
            return part.Retain();
        using var sparse = Part<T>.Sparse(pool, part.Start, part.End, part.Count);
        return sparse.Take(Extract(part.Values, part.Start, neutral, sparse.Entries, Cpu.Best));
    }

    /// <summary>Collects the values whose bits are not the neutral element's. The output has room for all the values.</summary>
    /// <returns>The number of entries written.</returns>
    public static int Extract<T>(ReadOnlySpan<T> dense, int start, T neutral, Entries<T> output, SimdLevel level)
        where T : unmanaged
    {
        ArgumentOutOfRangeException.ThrowIfLessThan(output.Length, dense.Length);
        if (sizeof(T) == sizeof(long))
            return ExtractOneByOne<T, long>(dense, start, neutral, output);
        if (sizeof(T) == sizeof(short))
            return ExtractOneByOne<T, short>(dense, start, neutral, output);
        if (sizeof(T) == sizeof(byte))
            return ExtractOneByOne<T, byte>(dense, start, neutral, output);
        fixed (T* source = dense, values = output.Values)
        fixed (int* indices = output.Indices)
        {
            var kernel = new Extractor((int*)source, dense.Length, start, Unsafe.BitCast<T, int>(neutral), indices, (int*)values);
            Cpu.Run(ref kernel, level);
            return kernel.Written;
        }
    }

    /// <summary>Writes consecutive indices from <paramref name="first"/>.</summary>
    public static void Number(Span<int> indices, int first)
    {
        for (int i = 0; i < indices.Length; i++)
            indices[i] = first + i;
    }

    /// <summary>Compares the values as integers of the same size.</summary>
    private static int ExtractOneByOne<T, TBits>(ReadOnlySpan<T> dense, int start, T neutral, Entries<T> output)
        where T : unmanaged
        where TBits : unmanaged, IBinaryInteger<TBits>
    {
        ReadOnlySpan<TBits> source = MemoryMarshal.Cast<T, TBits>(dense);
        Span<TBits> values = MemoryMarshal.Cast<T, TBits>(output.Values);
        TBits absent = Unsafe.BitCast<T, TBits>(neutral);
        int written = 0;
        for (int i = 0; i < source.Length; i++)
        {
            output.Indices[written] = start + i;
            values[written] = source[i];
            written += source[i] != absent ? 1 : 0;
        }

        return written;
    }

    private struct Extractor(int* source, int length, int start, int neutral, int* indices, int* values) : IKernel
    {
        private int _at;

        public int Written { get; private set; }

        public void Advance<TLanes>()
            where TLanes : struct, ILanes<TLanes>
        {
            int at = _at;
            int written = Written;
            for (; at <= length - TLanes.Count; at += TLanes.Count)
            {
                TLanes value = TLanes.Load(source + at);
                TLanes present = TLanes.Differ(value, TLanes.All(neutral));
                TLanes.Compress(present, TLanes.Iota + TLanes.All(start + at)).Store(indices + written);
                TLanes.Compress(present, value).Store(values + written);
                written += BitOperations.PopCount(present.Bits);
            }

            _at = at;
            Written = written;
        }
    }
}
