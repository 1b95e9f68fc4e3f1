using System.Buffers.Binary;
using System.Numerics;
using System.Runtime.CompilerServices;
using SparCml.Kernels.Memory;
using SparCml.Kernels.Simd;

namespace SparCml.Kernels.Coding;

/// <summary>Codes rising indices by the gaps between them, in whole bytes so that both ways vectorize.</summary>
/// <remarks>
/// The form is: the low and the high width in bytes, as one byte; the first index; the low part of each gap;
/// and, unless the high width is zero, one flag bit for each gap and the high part of each flagged gap.
/// </remarks>
internal static unsafe class GapCodec
{
    private const int HeaderBytes = 5;
    private const int Samples = 16;

    /// <summary>The expected bytes an index for entries spread at random, <paramref name="meanGap"/> apart.</summary>
    public static double BytesPerIndex(double meanGap) =>
        meanGap < 24 ? 1 : Math.Min(1.125 + (Math.Exp(-256 / meanGap) * (meanGap < 6000 ? 1 : 2)), 2.125 + Math.Exp(-65536 / meanGap));

    /// <summary>Codes at least one index.</summary>
    public static Lease Encode(ReadOnlySpan<int> indices, BufferPool pool, SimdLevel level)
    {
        int gaps = indices.Length - 1, lowWidth = LowWidth(indices), flagBytes = (gaps + 7) / 8;
        using Lease coded = pool.Rent<byte>(HeaderBytes + ((long)gaps * (lowWidth + sizeof(int))) + flagBytes);
        using Lease highs = pool.Rent<int>(indices.Length);
        fixed (int* source = indices, high = highs.As<int>())
        fixed (byte* output = coded.Bytes)
        {
            byte* flags = output + HeaderBytes + (gaps * lowWidth);
            var split = new Splitter(source, gaps, lowWidth, output + HeaderBytes, flags, high);
            Cpu.Run(ref split, level);
            int highWidth = split.HighBits switch { 0 => 0, <= byte.MaxValue => 1, <= ushort.MaxValue => 2, _ => 4 };
            var narrow = new Resizer((byte*)high, sizeof(int), flags + flagBytes, highWidth, split.HighCount);
            Cpu.Run(ref narrow, level);
            output[0] = (byte)(lowWidth | (highWidth << 4));
            BinaryPrimitives.WriteInt32LittleEndian(coded.Bytes[1..], indices[0]);
            return coded.Share<byte>(0, flags - output + (highWidth == 0 ? 0 : flagBytes + (split.HighCount * highWidth)));
        }
    }

    /// <summary>Fills <paramref name="indices"/>. The caller still has to check that they rise.</summary>
    public static void Decode(ReadOnlySpan<byte> coded, Span<int> indices, BufferPool pool, SimdLevel level)
    {
        if (coded.Length < HeaderBytes || indices.IsEmpty)
            throw new InvalidDataException("The coded gaps are cut short.");
        int gaps = indices.Length - 1, lowWidth = coded[0] & 15, highWidth = coded[0] >> 4, flagBytes = highWidth == 0 ? 0 : (gaps + 7) / 8;
        long flagsAt = HeaderBytes + ((long)gaps * lowWidth), highsAt = flagsAt + flagBytes;
        if (lowWidth is not (1 or 2) || highWidth is not (0 or 1 or 2 or 4) || highsAt > coded.Length)
            throw new InvalidDataException("The coded gaps have an unknown width or are cut short.");
        long highCount = LaneMemory.CountBits(coded.Slice((int)flagsAt, flagBytes));
        if (highsAt + (highCount * highWidth) != coded.Length)
            throw new InvalidDataException("The coded gaps do not have the length that their flags state.");

        indices[0] = BinaryPrimitives.ReadInt32LittleEndian(coded[1..]);
        using Lease highs = pool.Rent<int>(highCount + LaneMemory.Slack);
        fixed (byte* input = coded)
        fixed (int* output = indices, high = highs.As<int>())
        {
            var widen = new Resizer(input + highsAt, highWidth, (byte*)high, sizeof(int), (int)highCount);
            Cpu.Run(ref widen, level);
            var join = new Joiner(input + HeaderBytes, lowWidth, highWidth == 0 ? null : input + flagsAt, high, output, gaps);
            Cpu.Run(ref join, level);
        }
    }

    // Real features come in clusters, whose mean gap says little, so this looks at some of the gaps themselves.
    private static int LowWidth(ReadOnlySpan<int> indices)
    {
        int sampled = 0, long256 = 0;
        for (int i = 1; i < indices.Length; i += 1 + (indices.Length / Samples), sampled++)
            long256 += indices[i] - indices[i - 1] > 256 ? 1 : 0;
        return long256 * 4 > sampled * 3 ? 2 : 1;
    }

    private struct Splitter(int* indices, int gaps, int lowWidth, byte* lows, byte* flags, int* highs) : IKernel
    {
        private int _at;

        public int HighCount { get; private set; }

        public int HighBits { get; private set; }

        [MethodImpl(MethodImplOptions.AggressiveOptimization)]
        public void Advance<TLanes>()
            where TLanes : struct, ILanes<TLanes>
        {
            TLanes largest = default;
            int at = _at, count = HighCount;
            for (; at <= gaps - TLanes.Count; at += TLanes.Count)
            {
                TLanes gap = TLanes.Load(indices + at + 1) - TLanes.Load(indices + at) - TLanes.All(1);
                LaneMemory.StoreNarrow(gap, lows, at, lowWidth);
                TLanes high = lowWidth == 1 ? gap >>> 8 : gap >>> 16, flagged = TLanes.Greater(high, default);
                TLanes.Compress(flagged, high).Store(highs + count);
                uint bits = flagged.Bits;
                LaneMemory.WriteBits<TLanes>(flags, at, bits);
                count += BitOperations.PopCount(bits);
                largest |= high;
            }

            (_at, HighCount, HighBits) = (at, count, HighBits | largest.Largest);
        }
    }

    private struct Joiner(byte* lows, int lowWidth, byte* flags, int* highs, int* indices, int gaps) : IKernel
    {
        private int _at;
        private int _highsRead;

        [MethodImpl(MethodImplOptions.AggressiveOptimization)]
        public void Advance<TLanes>()
            where TLanes : struct, ILanes<TLanes>
        {
            int at = _at, read = _highsRead;
            TLanes before = TLanes.All(indices[at]);
            for (; at <= gaps - TLanes.Count; at += TLanes.Count)
            {
                TLanes gap = LaneMemory.LoadNarrow<TLanes>(lows, at, lowWidth) + TLanes.All(1);
                if (flags != null)
                {
                    uint bits = LaneMemory.ReadBits<TLanes>(flags, at);
                    TLanes high = TLanes.Expand(bits, TLanes.Load(highs + read));
                    gap += lowWidth == 1 ? high << 8 : high << 16;
                    read += BitOperations.PopCount(bits);
                }

                TLanes sums = gap.PrefixSums;
                (before + sums).Store(indices + at + 1);
                before += sums.Last;
            }

            (_at, _highsRead) = (at, read);
        }
    }

    private struct Resizer(byte* source, int sourceWidth, byte* destination, int destinationWidth, int count) : IKernel
    {
        private int _at;

        [MethodImpl(MethodImplOptions.AggressiveOptimization)]
        public void Advance<TLanes>()
            where TLanes : struct, ILanes<TLanes>
        {
            int at = _at;
            for (; at <= count - TLanes.Count; at += TLanes.Count)
                LaneMemory.StoreNarrow(LaneMemory.LoadNarrow<TLanes>(source, at, sourceWidth), destination, at, destinationWidth);
            _at = at;
        }
    }
}
