using System.Numerics;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using System.Runtime.Intrinsics;
using SparCml.Kernels.Memory;
using SparCml.Kernels.Simd;

namespace SparCml.Kernels.Coding;

/// <summary>Codes indices as one bit for each coordinate of their range, lowest bit first.</summary>
internal static unsafe class BitmapCodec
{
    private const int TileCoordinates = 1 << 13;

    public static long Bytes(int width) => (width + 7L) / 8;

    /// <summary>Marks a byte for each index, and then packs the bytes: setting bits one by one would wait on the bit before.</summary>
    [SkipLocalsInit]
    public static Lease Encode(ReadOnlySpan<int> indices, int start, int width, BufferPool pool)
    {
        using Lease bitmap = pool.Rent<ushort>((width + 15L) / 16);
        Span<ushort> words = bitmap.As<ushort>();
        Span<byte> marks = stackalloc byte[TileCoordinates];
        Span<Vector128<byte>> vectors = MemoryMarshal.Cast<byte, Vector128<byte>>(marks);
        for (int word = 0, i = 0; word < words.Length;)
        {
            int first = start + (16 * word);
            int count = Math.Min(vectors.Length, words.Length - word);
            vectors[..count].Clear();
            for (; i < indices.Length && indices[i] - first is var at && (uint)at < (uint)marks.Length; i++)
                marks[at] = byte.MaxValue;
            foreach (Vector128<byte> vector in vectors[..count])
                words[word++] = (ushort)vector.ExtractMostSignificantBits();
        }

        return bitmap.Retain<byte>(0, Bytes(width));
    }

    /// <summary>Writes <paramref name="count"/> indices to a buffer with <see cref="LaneMemory.Slack"/> to spare.</summary>
    public static void Decode(ReadOnlySpan<byte> bitmap, int start, int width, int count, Span<int> indices, SimdLevel level)
    {
        ArgumentOutOfRangeException.ThrowIfLessThan(indices.Length, count + LaneMemory.Slack);
        if (bitmap.Length != Bytes(width) || LaneMemory.CountBits(bitmap) != count || (width % 8 != 0 && bitmap[^1] >> (width % 8) != 0))
            throw new InvalidDataException("The bitmap does not match its range and entry count.");
        fixed (byte* bits = bitmap)
        fixed (int* output = indices)
        {
            var kernel = new Reader(bits, start, width, output);
            Cpu.Run(ref kernel, level);
        }
    }

    private struct Reader(byte* bitmap, int start, int width, int* indices) : IKernel
    {
        private int _at;
        private int _written;

        public void Advance<TLanes>()
            where TLanes : struct, ILanes<TLanes>
        {
            int at = _at;
            int written = _written;
            TLanes coordinates = TLanes.Iota + TLanes.All(start + at);
            for (; at <= width - TLanes.Count; at += TLanes.Count, coordinates += TLanes.All(TLanes.Count))
            {
                uint bits = LaneMemory.ReadBits<TLanes>(bitmap, at);
                TLanes.Compress(TLanes.MaskOf(bits), coordinates).Store(indices + written);
                written += BitOperations.PopCount(bits);
            }

            _at = at;
            _written = written;
        }
    }
}
