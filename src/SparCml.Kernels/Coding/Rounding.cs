using System.Numerics;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using SparCml.Kernels.Memory;
using SparCml.Kernels.Simd;
using SparCml.Kernels.Sums;

namespace SparCml.Kernels.Coding;

/// <summary>Rounds a part's values once, at their source, so that the sender goes on with exactly what the receivers decode.</summary>
internal static class Rounding
{
    public static bool Supports<T>(int bits) =>
        bits == 16 ? typeof(T) == typeof(float) || ValueKinds.WidensToFloat<T>() : ValueKinds.IsFloatingPoint<T>();

    /// <summary>A part that holds the rounded values and their packed form. QSGD leaves a part with NaN or infinity exact.</summary>
    public static Part<T> Apply<T>(Part<T> part, PackedShape shape, ulong seed, BufferPool pool)
        where T : unmanaged, INumber<T>
    {
        bool isRounded = part.Packed?.Shape is { } packed && packed.Bits == shape.Bits && packed.IsFloat16 == shape.IsFloat16;
        if (shape.Bits == 0 || part.Count == 0 || isRounded)
            return part.Retain();
        int count = part.Values.Length;
        using Lease scales = pool.Rent<T>(shape.ScaleCount(count)), codes = pool.Rent<byte>(shape.CodeBytes(count));
        if (shape.IsFloat16)
            Widening<Half, float>.Round(MemoryMarshal.Cast<T, float>(part.Values), codes.As<Half>());
        else if (!shape.IsQuantized)
            BFloat16Codec.Pack(MemoryMarshal.Cast<T, float>(part.Values), codes.As<ushort>(), Cpu.Best);
        else if (!Qsgd.TryPack<T>(part.Values, shape, seed, scales.As<T>(), codes.Bytes, Cpu.Best))
            return part.Retain();
        Lease values = Unpack<T>(shape, scales, codes, count, pool);
        return part.WithValues(values, new PackedValues(shape, scales.Retain(), codes.Retain(), Unsafe.SizeOf<T>()));
    }

    public static Lease Unpack<T>(PackedShape shape, Lease scales, Lease codes, int count, BufferPool pool)
        where T : unmanaged, INumber<T>
    {
        Lease values = pool.Rent<T>(count);
        if (shape.IsQuantized)
            Qsgd.Unpack(shape, scales.As<T>(), codes.Bytes, values.As<T>(), Cpu.Best);
        else if (shape.IsFloat16)
            Widening<Half, float>.Convert(codes.As<Half>(), values.As<float>());
        else
            BFloat16Codec.Unpack(codes.As<ushort>(), values.As<float>(), Cpu.Best);
        return values;
    }
}
