using System.Numerics;
using System.Numerics.Tensors;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using SparCml.Kernels.Simd;

namespace SparCml.Kernels.Coding;

/// <summary>QSGD (Alistarh et al., 2017): each value is rounded at random to a neighbouring multiple of its bucket's scale.</summary>
/// <remarks>
/// With b bits there are L = 2^(b−1) − 1 levels each side of zero, the scale is the bucket's largest magnitude over L, and a code is
/// its level plus L. The rounding is unbiased to within 2^−16 of a scale, and its variance is at most a quarter of the scale squared.
/// A value's random number is a hash of the seed and its position, so every lane width gives the same codes.
/// </remarks>
internal static unsafe class Qsgd
{
    private const int FractionBits = 16;

    // Codes pass through the stack a byte each, this many at a time.
    private const int RunValues = 1024;

    /// <returns>False if a value is too large to scale, infinite or NaN; the output is then of no use.</returns>
    [SkipLocalsInit]
    public static bool TryPack<T>(ReadOnlySpan<T> values, PackedShape shape, ulong seed, Span<T> scales, Span<byte> packed, SimdLevel level)
        where T : unmanaged, INumber<T>
    {
        Span<byte> codes = stackalloc byte[RunValues + PackedShape.Alignment];
        int levels = Levels(shape.Bits);
        for (int bucket = 0; !values.IsEmpty; bucket++)
        {
            int left = Math.Min(shape.BucketSize, values.Length);
            T scale = LargestMagnitude(values[..left], level) / T.CreateTruncating(levels);
            scales[bucket] = scale;
            if (!T.IsFinite(scale * T.CreateTruncating(levels)))
                return false;
            int salt = (int)Hashing.Mix(seed, (ulong)bucket);
            while (left > 0)
            {
                int count = Math.Min(left, RunValues);
                Round(values[..count], scale, levels, salt, codes, level);
                codes.Slice(count, PackedShape.Alignment).Clear();
                int bytes = ((count * shape.Bits) + 7) / 8;
                CodePacking.Pack(codes, shape.Bits, packed[..bytes], level);
                packed = packed[bytes..];
                values = values[count..];
                left -= count;
                salt += count;
            }
        }

        return true;
    }

    [SkipLocalsInit]
    public static void Unpack<T>(PackedShape shape, ReadOnlySpan<T> scales, ReadOnlySpan<byte> packed, Span<T> values, SimdLevel level)
        where T : unmanaged, INumber<T>
    {
        Span<byte> codes = stackalloc byte[RunValues + PackedShape.Alignment];
        int bucket = 0;
        int offset = shape.Offset;
        int lead = shape.Lead;
        while (!values.IsEmpty)
        {
            int count = Math.Min(values.Length, Math.Min(RunValues - lead, shape.BucketSize - offset));
            int bytes = (((lead + count) * shape.Bits) + 7) / 8;
            CodePacking.Unpack(packed[..bytes], shape.Bits, codes, level);
            Restore(codes.Slice(lead, count), scales[bucket], Levels(shape.Bits), values[..count], level);
            packed = packed[bytes..];
            values = values[count..];
            lead = 0;
            offset += count;
            if (offset == shape.BucketSize)
            {
                bucket++;
                offset = 0;
            }
        }
    }

    /// <summary>How many there are above zero.</summary>
    public static int Levels(int bits) => (1 << (bits - 1)) - 1;

    private static T LargestMagnitude<T>(ReadOnlySpan<T> values, SimdLevel level)
        where T : unmanaged, INumber<T> =>
        typeof(T) == typeof(float)
            ? Unsafe.BitCast<int, T>(Magnitudes.Largest(MemoryMarshal.Cast<T, float>(values), level))
            : T.Abs(TensorPrimitives.MaxMagnitude(values));

    private static void Round<T>(ReadOnlySpan<T> values, T scale, int levels, int salt, Span<byte> codes, SimdLevel level)
        where T : unmanaged, INumber<T>
    {
        float inverse = (1 << FractionBits) / float.CreateTruncating(scale);
        fixed (T* source = values)
        fixed (byte* destination = codes[..values.Length])
        {
            if (typeof(T) == typeof(float) && float.IsFinite(inverse))
            {
                var kernel = new Rounder((float*)source, values.Length, inverse, levels, salt, destination);
                Cpu.Run(ref kernel, level);
                return;
            }

            // Doubles, and floats so small that the scale has no inverse.
            for (int i = 0; i < values.Length; i++)
            {
                int position = T.IsZero(scale) ? 0 : (int)(double.CreateTruncating(values[i] / scale) * (1 << FractionBits));
                Code(Lane.All(position), Lane.All(salt + i), levels).StoreBytes(destination + i);
            }
        }
    }

    private static void Restore<T>(ReadOnlySpan<byte> codes, T scale, int levels, Span<T> values, SimdLevel level)
        where T : unmanaged, INumber<T>
    {
        if (typeof(T) != typeof(float))
        {
            for (int i = 0; i < values.Length; i++)
                values[i] = T.CreateTruncating(codes[i] - levels) * scale;
            return;
        }

        fixed (byte* source = codes[..values.Length])
        fixed (T* destination = values)
        {
            var kernel = new Restorer(source, values.Length, Unsafe.BitCast<T, int>(scale), levels, (float*)destination);
            Cpu.Run(ref kernel, level);
        }
    }

    /// <summary>Adds a random fraction to a position in fixed point, and keeps the whole part.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static TLanes Code<TLanes>(TLanes position, TLanes counter, int levels)
        where TLanes : struct, ILanes<TLanes>
    {
        TLanes hash = (counter ^ (counter >>> 16)) * TLanes.All(0x21F0AAAD);
        hash = (hash ^ (hash >>> 15)) * TLanes.All(0x735A2D97);
        TLanes raised = TLanes.Max(position + TLanes.All(levels << FractionBits) + (hash >>> (32 - FractionBits)), default);
        return TLanes.Min(raised >>> FractionBits, TLanes.All(2 * levels));
    }

    private struct Rounder(float* values, int count, float inverse, int levels, int salt, byte* codes) : IKernel
    {
        private int _at;

        public void Advance<TLanes>()
            where TLanes : struct, ILanes<TLanes>
        {
            int at = _at;
            int top = levels;
            TLanes factor = TLanes.All(BitConverter.SingleToInt32Bits(inverse));
            TLanes counter = TLanes.Iota + TLanes.All(salt + at);
            for (; at <= count - TLanes.Count; at += TLanes.Count, counter += TLanes.All(TLanes.Count))
            {
                // The next run arrives from memory while this one, which is in the cache, is rounded.
                LaneMemory.Prefetch<TLanes>(values + at + RunValues);
                Code(TLanes.FloatsToIntegers(TLanes.MultiplyFloats(TLanes.Load(values + at), factor)), counter, top).StoreBytes(codes + at);
            }

            _at = at;
        }
    }

    private struct Restorer(byte* codes, int count, int scaleBits, int levels, float* values) : IKernel
    {
        private int _at;

        public void Advance<TLanes>()
            where TLanes : struct, ILanes<TLanes>
        {
            int at = _at;
            TLanes scale = TLanes.All(scaleBits);
            TLanes zero = TLanes.All(levels);
            for (; at <= count - TLanes.Count; at += TLanes.Count)
                TLanes.MultiplyFloats(TLanes.IntegersToFloats(TLanes.LoadBytes(codes + at) - zero), scale).Store(values + at);
            _at = at;
        }
    }
}
