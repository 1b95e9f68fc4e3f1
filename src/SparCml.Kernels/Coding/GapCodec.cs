using System.Buffers.Binary;
using System.Numerics;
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
    public static double BytesPerIndex(double meanGap)
    {
        const double FlagBytes = 1.0 / 8;
        if (meanGap < 24)
            return 1;
        // Such gaps are distributed exponentially, which gives the share of them that need a high part.
        int highBytes = meanGap < 6000 ? 1 : 2;
        double withOneLowByte = 1 + FlagBytes + (Math.Exp(-256 / meanGap) * highBytes);
        double withTwoLowBytes = 2 + FlagBytes + Math.Exp(-65536 / meanGap);
        return Math.Min(withOneLowByte, withTwoLowBytes);
    }

    /// <summary>The bytes that every gap is all but sure to fit in, for entries spread at random; 0 if two are too few.</summary>
    public static int WholeGapBytes(double meanGap) => meanGap < 16 ? 1 : meanGap < 4096 ? 2 : 0;

    /// <summary>
    /// Codes at least one index with no high parts, which is several times faster, unless some gap turns out to need one.
    /// </summary>
    public static Lease EncodeWhole(ReadOnlySpan<int> indices, BufferPool pool, SimdLevel level)
    {
        int gaps = indices.Length - 1;
        int widthBytes = WholeGapBytes((double)(indices[^1] - indices[0]) / indices.Length) == 1 ? 1 : 2;
        using Lease coded = pool.Rent<byte>(HeaderBytes + ((long)gaps * widthBytes));
        fixed (int* source = indices)
        fixed (byte* output = coded.Bytes)
        {
            var narrow = new WholeGaps(source, gaps, widthBytes, output + HeaderBytes);
            Cpu.Run(ref narrow, level);
            if (narrow.UsedBits >> (8 * widthBytes) != 0)
                return Encode(indices, pool, level);
        }

        WriteHeader(coded.Bytes, widthBytes, highWidth: 0, indices[0]);
        return coded.Retain();
    }

    /// <summary>Codes at least one index in as few bytes as it can.</summary>
    public static Lease Encode(ReadOnlySpan<int> indices, BufferPool pool, SimdLevel level)
    {
        int gaps = indices.Length - 1;
        int lowWidth = LowWidth(indices);
        int flagBytes = (gaps + 7) / 8;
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
            WriteHeader(coded.Bytes, lowWidth, highWidth, indices[0]);
            int flagAndHighBytes = highWidth == 0 ? 0 : flagBytes + (split.HighCount * highWidth);
            return coded.Retain<byte>(0, flags - output + flagAndHighBytes);
        }
    }

    /// <summary>Fills <paramref name="indices"/> with numbers that rise from 0 or above.</summary>
    /// <exception cref="InvalidDataException">The bytes code no such numbers.</exception>
    public static void Decode(ReadOnlySpan<byte> coded, Span<int> indices, BufferPool pool, SimdLevel level)
    {
        if (coded.Length < HeaderBytes || indices.IsEmpty)
            throw new InvalidDataException("The coded gaps are cut short.");
        int gaps = indices.Length - 1;
        int lowWidth = coded[0] & 15;
        int highWidth = coded[0] >> 4;
        int flagBytes = highWidth == 0 ? 0 : (gaps + 7) / 8;
        long flagsAt = HeaderBytes + ((long)gaps * lowWidth);
        long highsAt = flagsAt + flagBytes;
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
            if (join.Overflows || indices[0] < 0)
                throw new InvalidDataException("The coded gaps lead outside any dimension.");
        }
    }

    private static void WriteHeader(Span<byte> coded, int lowWidth, int highWidth, int firstIndex)
    {
        coded[0] = (byte)(lowWidth | (highWidth << 4));
        BinaryPrimitives.WriteInt32LittleEndian(coded[1..], firstIndex);
    }

    // Real features come in clusters, whose mean gap says little, so this looks at some of the gaps themselves.
    private static int LowWidth(ReadOnlySpan<int> indices)
    {
        int sampled = 0;
        int longGaps = 0;
        for (int i = 1; i < indices.Length; i += 1 + (indices.Length / Samples), sampled++)
            longGaps += indices[i] - indices[i - 1] > 256 ? 1 : 0;
        return longGaps * 4 > sampled * 3 ? 2 : 1;
    }

    private struct WholeGaps(int* indices, int gaps, int widthBytes, byte* output) : IKernel
    {
        private nint _at;

        /// <summary>A number that is as many bits long as the longest gap.</summary>
        public int UsedBits { get; private set; }

        public void Advance<TLanes>()
            where TLanes : struct, ILanes<TLanes>
        {
            if (widthBytes == 1)
                Narrow<TLanes, byte>(indices, output, gaps - TLanes.Count);
            else
                Narrow<TLanes, ushort>(indices, output, gaps - TLanes.Count);
        }

        private void Narrow<TLanes, TLow>(int* source, byte* destination, nint lastStart)
            where TLanes : struct, ILanes<TLanes>
            where TLow : unmanaged
        {
            TLanes used = default;
            TLanes one = TLanes.All(1);
            nint at = _at;
            for (; at <= lastStart; at += TLanes.Count)
            {
                TLanes gap = TLanes.Load(source + at + 1) - TLanes.Load(source + at) - one;
                LaneMemory.StoreNarrow(gap, destination, at, sizeof(TLow));
                used |= gap;
            }

            _at = at;
            UsedBits |= used.Largest;
        }
    }

    private struct Splitter(int* indices, int gaps, int lowWidth, byte* lows, byte* flags, int* highs) : IKernel
    {
        private nint _at;

        public int HighCount { get; private set; }

        public int HighBits { get; private set; }

        public void Advance<TLanes>()
            where TLanes : struct, ILanes<TLanes>
        {
            if (lowWidth == 1)
                Split<TLanes, byte>(indices, lows, flags, gaps - TLanes.Count);
            else
                Split<TLanes, ushort>(indices, lows, flags, gaps - TLanes.Count);
        }

        private void Split<TLanes, TLow>(int* source, byte* lowParts, byte* flagBits, nint lastStart)
            where TLanes : struct, ILanes<TLanes>
            where TLow : unmanaged
        {
            TLanes largest = default;
            TLanes one = TLanes.All(1);
            nint at = _at;
            int* nextHigh = highs + HighCount;
            for (; at <= lastStart; at += TLanes.Count)
            {
                TLanes gap = TLanes.Load(source + at + 1) - TLanes.Load(source + at) - one;
                LaneMemory.StoreNarrow(gap, lowParts, at, sizeof(TLow));
                TLanes high = gap >>> (8 * sizeof(TLow));
                TLanes flagged = TLanes.Greater(high, default);
                uint bits = flagged.Bits;
                TLanes.Compress(flagged, high).Store(nextHigh);
                LaneMemory.WriteBits<TLanes>(flagBits, (int)at, bits);
                nextHigh += (uint)BitOperations.PopCount(bits);
                largest |= high;
            }

            _at = at;
            HighCount = (int)(nextHigh - highs);
            HighBits |= largest.Largest;
        }
    }

    private struct Joiner(byte* lows, int lowWidth, byte* flags, int* highs, int* indices, int gaps) : IKernel
    {
        private nint _at;
        private int* _nextHigh = highs;

        /// <summary>
        /// Whether a gap or an index has its sign bit set. If none has, no sum has wrapped round, and so the indices rise.
        /// </summary>
        public bool Overflows { get; private set; }

        public void Advance<TLanes>()
            where TLanes : struct, ILanes<TLanes>
        {
            if (lowWidth == 1)
                Join<TLanes, byte>(lows, flags, indices, gaps - TLanes.Count);
            else
                Join<TLanes, ushort>(lows, flags, indices, gaps - TLanes.Count);
        }

        private void Join<TLanes, TLow>(byte* lowParts, byte* flagBits, int* output, nint lastStart)
            where TLanes : struct, ILanes<TLanes>
            where TLow : unmanaged
        {
            nint at = _at;
            int* nextHigh = _nextHigh;
            TLanes before = TLanes.All(output[at]);
            TLanes signs = default;
            TLanes one = TLanes.All(1);
            for (; at <= lastStart; at += TLanes.Count)
            {
                TLanes gap = LaneMemory.LoadNarrow<TLanes>(lowParts, at, sizeof(TLow));
                if (flagBits != null)
                {
                    uint bits = LaneMemory.ReadBits<TLanes>(flagBits, (int)at);
                    gap |= TLanes.Expand(bits, TLanes.Load(nextHigh)) << (8 * sizeof(TLow));
                    nextHigh += (uint)BitOperations.PopCount(bits);
                    signs |= gap;
                }

                TLanes sums = (gap + one).PrefixSums;
                TLanes next = before + sums;
                next.Store(output + at + 1);
                signs |= next;
                before += sums.Last;
            }

            _at = at;
            _nextHigh = nextHigh;
            Overflows |= signs.Bits != 0;
        }
    }

    private struct Resizer(byte* source, int sourceWidth, byte* destination, int destinationWidth, int count) : IKernel
    {
        private int _at;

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
