using SparCml.Kernels.Memory;
using SparCml.Kernels.Sums;

namespace SparCml.Kernels.Coding;

/// <summary>The form of a run of values. The default is full precision.</summary>
/// <param name="Bits">0 for full precision, 16 for a 16-bit float, or QSGD's 2, 4 or 8.</param>
/// <param name="BucketSize">QSGD's values for each scale.</param>
/// <param name="Offset">Where in its bucket the first value lies.</param>
/// <param name="IsFloat16">Whether 16 bits are IEEE's half precision, and not bfloat16.</param>
internal readonly record struct PackedShape(int Bits, int BucketSize = 0, int Offset = 0, bool IsFloat16 = false)
{
    /// <summary>A slice's codes begin at a multiple of this many values, which is a whole byte at any width.</summary>
    public const int Alignment = 4;

    public const int MaxBucket = 1 << 16;

    public bool IsQuantized => Bits is 2 or 4 or 8;

    public bool IsValid => IsQuantized
        ? IsValidBucket(BucketSize) && Offset >= 0 && Offset < BucketSize
        : Bits is 0 or 16 && BucketSize == 0 && Offset == 0;

    /// <summary>The codes before the first value's own.</summary>
    public int Lead => Offset % Alignment;

    /// <summary>The form in which floats hold the values of a 16-bit type.</summary>
    public static PackedShape Of16Bits(ValueKind kind) => new(16, IsFloat16: kind == ValueKind.Half);

    public static bool IsValidBucket(int size) => size is > 0 and <= MaxBucket && size % Alignment == 0;

    public long CodeBytes(int count) => count == 0 ? 0 : ((((long)Lead + count) * Bits) + 7) / 8;

    public long ScaleCount(int count) => IsQuantized && count > 0 ? ((long)Offset + count + BucketSize - 1) / BucketSize : 0;
}

/// <summary>Values at reduced precision. It owns its buffers.</summary>
internal sealed class PackedValues(PackedShape shape, Lease scales, Lease codes, int scaleBytes) : IDisposable
{
    public PackedShape Shape => shape;

    public Lease Scales => scales;

    public Lease Codes => codes;

    public PackedValues? Slice(int first, int count)
    {
        if (count == 0)
            return null;
        if (!shape.IsQuantized)
            return new PackedValues(shape, default, codes.Retain<ushort>(first, count), scaleBytes);

        (long bucket, long offset) = Math.DivRem((long)shape.Offset + first, shape.BucketSize);
        PackedShape sliced = shape with { Offset = (int)offset };
        long firstByte = ((long)shape.Lead + first - sliced.Lead) * shape.Bits / 8;
        return new PackedValues(
            sliced,
            scales.Retain<byte>(bucket * scaleBytes, sliced.ScaleCount(count) * scaleBytes),
            codes.Retain<byte>(firstByte, sliced.CodeBytes(count)),
            scaleBytes);
    }

    public void Dispose()
    {
        scales.Dispose();
        codes.Dispose();
    }
}
