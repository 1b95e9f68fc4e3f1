using SparCml.Kernels.Simd;

namespace SparCml.Kernels.Coding;

/// <summary>Converts between one byte for each code and codes of 2, 4 or 8 bits packed lowest first.</summary>
internal static unsafe class CodePacking
{
    /// <summary>Fills <paramref name="packed"/>.</summary>
    public static void Pack(ReadOnlySpan<byte> codes, int bits, Span<byte> packed, SimdLevel level)
    {
        ArgumentOutOfRangeException.ThrowIfLessThan(codes.Length, packed.Length * (8 / bits));
        fixed (byte* source = codes, destination = packed)
        {
            var kernel = new Packer(source, bits, destination, packed.Length);
            Cpu.Run(ref kernel, level);
        }
    }

    /// <summary>Reads all of <paramref name="packed"/>.</summary>
    public static void Unpack(ReadOnlySpan<byte> packed, int bits, Span<byte> codes, SimdLevel level)
    {
        ArgumentOutOfRangeException.ThrowIfLessThan(codes.Length, packed.Length * (8 / bits));
        fixed (byte* source = packed, destination = codes)
        {
            var kernel = new Unpacker(source, bits, destination, packed.Length);
            Cpu.Run(ref kernel, level);
        }
    }

    private struct Packer(byte* codes, int bits, byte* packed, int packedBytes) : IKernel
    {
        private int _at;

        public void Advance<TLanes>()
            where TLanes : struct, ILanes<TLanes>
        {
            int at = _at;
            int codesPerByte = 8 / bits;
            for (; at <= packedBytes - TLanes.Count; at += TLanes.Count)
            {
                TLanes group = LaneMemory.LoadNarrow<TLanes>(codes, at, codesPerByte);
                if (bits == 2)
                    group |= (group >>> 6) | (group >>> 12) | (group >>> 18);
                else if (bits == 4)
                    group |= group >>> 4;
                group.StoreBytes(packed + at);
            }

            _at = at;
        }
    }

    private struct Unpacker(byte* packed, int bits, byte* codes, int packedBytes) : IKernel
    {
        private int _at;

        public void Advance<TLanes>()
            where TLanes : struct, ILanes<TLanes>
        {
            int at = _at;
            int codesPerByte = 8 / bits;
            for (; at <= packedBytes - TLanes.Count; at += TLanes.Count)
            {
                TLanes group = TLanes.LoadBytes(packed + at);
                if (bits == 2)
                    group = (group | (group << 6) | (group << 12) | (group << 18)) & TLanes.All(0x03030303);
                else if (bits == 4)
                    group = (group | (group << 4)) & TLanes.All(0x0F0F);
                LaneMemory.StoreNarrow(group, codes, at, codesPerByte);
            }

            _at = at;
        }
    }
}
