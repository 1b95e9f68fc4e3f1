using System.Runtime.CompilerServices;

namespace SparCml.Kernels.Simd;

/// <summary>One lane: the scalar path of every kernel, and the tail of the others.</summary>
internal readonly unsafe struct Lane(int lanes) : ILanes<Lane>
{
    private readonly int _lanes = lanes;

    public static int Count => 1;

    public static Lane Iota => default;

    public uint Bits => (uint)_lanes >> 31;

    public int Largest => _lanes;

    public Lane Last => this;

    public Lane PrefixSums => this;

    private float AsFloat => BitConverter.Int32BitsToSingle(_lanes);

    public static Lane operator +(Lane left, Lane right) => new(left._lanes + right._lanes);

    public static Lane operator -(Lane left, Lane right) => new(left._lanes - right._lanes);

    public static Lane operator *(Lane left, Lane right) => new(left._lanes * right._lanes);

    public static Lane operator &(Lane left, Lane right) => new(left._lanes & right._lanes);

    public static Lane operator |(Lane left, Lane right) => new(left._lanes | right._lanes);

    public static Lane operator ^(Lane left, Lane right) => new(left._lanes ^ right._lanes);

    public static Lane operator <<(Lane value, int count) => new(value._lanes << count);

    public static Lane operator >>>(Lane value, int count) => new(value._lanes >>> count);

    public static Lane All(int value) => new(value);

    public static Lane MaskOf(uint bits) => new(-(int)bits);

    public static Lane Load(void* source) => new(Unsafe.ReadUnaligned<int>(source));

    public static Lane LoadBytes(byte* source) => new(*source);

    public static Lane LoadUInt16s(byte* source) => new(Unsafe.ReadUnaligned<ushort>(source));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lane Min(Lane left, Lane right) => new(Math.Min(left._lanes, right._lanes));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lane Max(Lane left, Lane right) => new(Math.Max(left._lanes, right._lanes));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lane Equal(Lane left, Lane right) => new(left._lanes == right._lanes ? -1 : 0);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lane Differ(Lane left, Lane right) => new(left._lanes != right._lanes ? -1 : 0);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lane Greater(Lane left, Lane right) => new(left._lanes > right._lanes ? -1 : 0);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lane Select(Lane mask, Lane whereSet, Lane whereClear) => whereClear ^ (mask & (whereSet ^ whereClear));

    public static Lane Compress(Lane mask, Lane value) => value;

    public static Lane Expand(uint bits, Lane value) => value & MaskOf(bits);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lane AddFloats(Lane left, Lane right) => new(BitConverter.SingleToInt32Bits(left.AsFloat + right.AsFloat));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lane MultiplyFloats(Lane left, Lane right) => new(BitConverter.SingleToInt32Bits(left.AsFloat * right.AsFloat));

    public static Lane DivideFloats(Lane left, Lane right) => new(BitConverter.SingleToInt32Bits(left.AsFloat / right.AsFloat));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lane FloatsToIntegers(Lane value) => new(float.ConvertToIntegerNative<int>(value.AsFloat));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lane IntegersToFloats(Lane value) => new(BitConverter.SingleToInt32Bits(value._lanes));

    public void Store(void* destination) => Unsafe.WriteUnaligned(destination, _lanes);

    public void StoreBytes(byte* destination) => *destination = (byte)_lanes;

    public void StoreUInt16s(byte* destination) => Unsafe.WriteUnaligned(destination, (ushort)_lanes);
}
