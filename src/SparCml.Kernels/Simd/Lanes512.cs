using System.Runtime.CompilerServices;
using System.Runtime.Intrinsics;
using System.Runtime.Intrinsics.X86;

namespace SparCml.Kernels.Simd;

/// <summary>Sixteen lanes, by AVX-512.</summary>
internal readonly unsafe struct Lanes512(Vector512<int> lanes) : IShuffledLanes<Lanes512>
{
    private readonly Vector512<int> _lanes = lanes;

    public static int Count => 16;

    public static Lanes512 Iota => new(Vector512<int>.Indices);

    public uint Bits
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        get => (uint)_lanes.ExtractMostSignificantBits();
    }

    public int Largest
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        get => new Lanes256(Vector256.Max(_lanes.GetLower(), _lanes.GetUpper())).Largest;
    }

    public Lanes512 Last
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        get => Permute(this, All(15));
    }

    public Lanes512 Reversed
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        get => Permute(this, All(15) - Iota);
    }

    public Lanes512 PrefixSums
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        get
        {
            Vector512<int> sums = _lanes + Avx512F.AlignRight32(_lanes, Vector512<int>.Zero, 15);
            sums += Avx512F.AlignRight32(sums, Vector512<int>.Zero, 14);
            sums += Avx512F.AlignRight32(sums, Vector512<int>.Zero, 12);
            return new(sums + Avx512F.AlignRight32(sums, Vector512<int>.Zero, 8));
        }
    }

    private static Lanes512 LaneBits
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        get => new(Vector512.Create(1, 2, 4, 8, 16, 32, 64, 128, 256, 512, 1024, 2048, 4096, 8192, 16384, 32768));
    }

    public static Lanes512 operator +(Lanes512 left, Lanes512 right) => new(left._lanes + right._lanes);

    public static Lanes512 operator -(Lanes512 left, Lanes512 right) => new(left._lanes - right._lanes);

    public static Lanes512 operator *(Lanes512 left, Lanes512 right) => new(left._lanes * right._lanes);

    public static Lanes512 operator &(Lanes512 left, Lanes512 right) => new(left._lanes & right._lanes);

    public static Lanes512 operator |(Lanes512 left, Lanes512 right) => new(left._lanes | right._lanes);

    public static Lanes512 operator ^(Lanes512 left, Lanes512 right) => new(left._lanes ^ right._lanes);

    public static Lanes512 operator <<(Lanes512 value, int count) => new(value._lanes << count);

    public static Lanes512 operator >>>(Lanes512 value, int count) => new(value._lanes >>> count);

    public static Lanes512 All(int value) => new(Vector512.Create(value));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lanes512 Load(void* source) => new(Vector512.Load((int*)source));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lanes512 Min(Lanes512 left, Lanes512 right) => new(Vector512.Min(left._lanes, right._lanes));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lanes512 Max(Lanes512 left, Lanes512 right) => new(Vector512.Max(left._lanes, right._lanes));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lanes512 Equal(Lanes512 left, Lanes512 right) => new(Vector512.Equals(left._lanes, right._lanes));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lanes512 Differ(Lanes512 left, Lanes512 right) => new(~Vector512.Equals(left._lanes, right._lanes));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lanes512 Greater(Lanes512 left, Lanes512 right) => new(Vector512.GreaterThan(left._lanes, right._lanes));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lanes512 AddFloats(Lanes512 left, Lanes512 right) => new((left._lanes.AsSingle() + right._lanes.AsSingle()).AsInt32());

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lanes512 MultiplyFloats(Lanes512 left, Lanes512 right) =>
        new((left._lanes.AsSingle() * right._lanes.AsSingle()).AsInt32());

    public static Lanes512 DivideFloats(Lanes512 left, Lanes512 right) =>
        new((left._lanes.AsSingle() / right._lanes.AsSingle()).AsInt32());

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lanes512 FloatsToIntegers(Lanes512 value) => new(Vector512.ConvertToInt32Native(value._lanes.AsSingle()));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lanes512 IntegersToFloats(Lanes512 value) => new(Vector512.ConvertToSingle(value._lanes).AsInt32());

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lanes512 Apply<T, TOperator>(Lanes512 left, Lanes512 right)
        where TOperator : IVectorOperator<T> =>
        new(TOperator.Apply(left._lanes.As<int, T>(), right._lanes.As<int, T>()).As<T, int>());

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public void Store(void* destination) => _lanes.Store((int*)destination);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public void Stream(void* destination) => _lanes.StoreAlignedNonTemporal((int*)destination);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lanes512 MaskOf(uint bits) => Differ(All((int)bits) & LaneBits, default);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lanes512 LoadBytes(byte* source) => new(Avx512F.ConvertToVector512Int32(Vector128.Load(source)));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lanes512 LoadUInt16s(byte* source) => new(Avx512F.ConvertToVector512Int32(Vector256.Load((ushort*)source)));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lanes512 Select(Lanes512 mask, Lanes512 whereSet, Lanes512 whereClear) =>
        new(Avx512F.BlendVariable(whereClear._lanes, whereSet._lanes, mask._lanes));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lanes512 Compress(Lanes512 mask, Lanes512 value) => new(Avx512F.Compress(value._lanes, mask._lanes, value._lanes));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lanes512 Expand(uint bits, Lanes512 value) =>
        new(Avx512F.Expand(Vector512<int>.Zero, MaskOf(bits)._lanes, value._lanes));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lanes512 Place(Lanes512 offsets, Lanes512 values, Lanes512 absent)
    {
        Vector512<int> bits = Avx512F.ShiftLeftLogicalVariable(Vector512<int>.One, offsets._lanes.AsUInt32());
        bits |= Avx512F.Shuffle4x128(bits, bits, 0b01_00_11_10);
        bits |= Avx512F.Shuffle4x128(bits, bits, 0b10_11_00_01);
        bits |= Avx512F.RotateLeft(bits.AsInt64(), 32).AsInt32();
        bits |= Avx512F.Shuffle(bits, 0b01_00_11_10);
        return new(Avx512F.Expand(absent._lanes, Differ(new Lanes512(bits) & LaneBits, default)._lanes, values._lanes));
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lanes512 Permute(Lanes512 value, Lanes512 lanes) => new(Avx512F.PermuteVar16x32(value._lanes, lanes._lanes));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lanes512 Permute(Lanes512 low, Lanes512 high, Lanes512 lanes) =>
        new(Avx512F.PermuteVar16x32x2(low._lanes, lanes._lanes, high._lanes));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lanes512 ShiftIn(Lanes512 before, Lanes512 value) => new(Avx512F.AlignRight32(value._lanes, before._lanes, 15));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lanes512 SortBitonic(Lanes512 value)
    {
        Vector512<int> keys = value._lanes;
        keys = Exchange(keys, Avx512F.Shuffle4x128(keys, keys, 0b01_00_11_10), 8);
        keys = Exchange(keys, Avx512F.Shuffle4x128(keys, keys, 0b10_11_00_01), 4);
        keys = Exchange(keys, Avx512F.Shuffle(keys, 0b01_00_11_10), 2);
        return new(Exchange(keys, Avx512F.Shuffle(keys, 0b10_11_00_01), 1));
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public void StoreBytes(byte* destination) => Avx512F.ConvertToVector128Byte(_lanes).Store(destination);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public void StoreUInt16s(byte* destination) => Avx512F.ConvertToVector256UInt16(_lanes).Store((ushort*)destination);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static Vector512<int> Exchange(Vector512<int> keys, Vector512<int> partners, int distance)
    {
        // x ^ y ^ min(x, y) is the maximum, and unlike a second comparison it runs on either vector port.
        Vector512<int> upper = Vector512.Equals(Vector512<int>.Indices & Vector512.Create(distance), Vector512.Create(distance));
        return Vector512.Min(keys, partners) ^ Avx512F.TernaryLogic(keys, partners, upper, 0x28);
    }
}
