using System.Runtime.CompilerServices;
using System.Runtime.Intrinsics;
using System.Runtime.Intrinsics.X86;

namespace SparCml.Kernels.Simd;

/// <summary>Eight lanes, by AVX2.</summary>
internal readonly unsafe struct Lanes256(Vector256<int> lanes) : IShuffledLanes<Lanes256>
{
    private readonly Vector256<int> _lanes = lanes;

    public static int Count => 8;

    public static Lanes256 Iota => new(Vector256<int>.Indices);

    public uint Bits
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        get => _lanes.ExtractMostSignificantBits();
    }

    public int Largest
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        get
        {
            Vector128<int> four = Vector128.Max(_lanes.GetLower(), _lanes.GetUpper());
            Vector128<int> two = Vector128.Max(four, Sse2.Shuffle(four, 0b01_00_11_10));
            return Vector128.Max(two, Sse2.Shuffle(two, 0b10_11_00_01)).ToScalar();
        }
    }

    public Lanes256 Last
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        get => Permute(this, All(7));
    }

    public Lanes256 Reversed
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        get => Permute(this, All(7) - Iota);
    }

    public Lanes256 PrefixSums
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        get
        {
            Vector256<int> sums = _lanes + Avx2.ShiftLeftLogical128BitLane(_lanes, 4);
            sums += Avx2.ShiftLeftLogical128BitLane(sums, 8);
            Vector256<int> halfTotals = Avx2.Shuffle(sums, 0xFF);
            return new(sums + Avx2.Permute2x128(halfTotals, halfTotals, 0x08));
        }
    }

    public static Lanes256 operator +(Lanes256 left, Lanes256 right) => new(left._lanes + right._lanes);

    public static Lanes256 operator -(Lanes256 left, Lanes256 right) => new(left._lanes - right._lanes);

    public static Lanes256 operator *(Lanes256 left, Lanes256 right) => new(left._lanes * right._lanes);

    public static Lanes256 operator &(Lanes256 left, Lanes256 right) => new(left._lanes & right._lanes);

    public static Lanes256 operator |(Lanes256 left, Lanes256 right) => new(left._lanes | right._lanes);

    public static Lanes256 operator ^(Lanes256 left, Lanes256 right) => new(left._lanes ^ right._lanes);

    public static Lanes256 operator <<(Lanes256 value, int count) => new(value._lanes << count);

    public static Lanes256 operator >>>(Lanes256 value, int count) => new(value._lanes >>> count);

    public static Lanes256 All(int value) => new(Vector256.Create(value));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lanes256 Load(void* source) => new(Vector256.Load((int*)source));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lanes256 Min(Lanes256 left, Lanes256 right) => new(Vector256.Min(left._lanes, right._lanes));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lanes256 Max(Lanes256 left, Lanes256 right) => new(Vector256.Max(left._lanes, right._lanes));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lanes256 Equal(Lanes256 left, Lanes256 right) => new(Vector256.Equals(left._lanes, right._lanes));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lanes256 Differ(Lanes256 left, Lanes256 right) => new(~Vector256.Equals(left._lanes, right._lanes));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lanes256 Greater(Lanes256 left, Lanes256 right) => new(Vector256.GreaterThan(left._lanes, right._lanes));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lanes256 AddFloats(Lanes256 left, Lanes256 right) => new((left._lanes.AsSingle() + right._lanes.AsSingle()).AsInt32());

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lanes256 MultiplyFloats(Lanes256 left, Lanes256 right) =>
        new((left._lanes.AsSingle() * right._lanes.AsSingle()).AsInt32());

    public static Lanes256 DivideFloats(Lanes256 left, Lanes256 right) =>
        new((left._lanes.AsSingle() / right._lanes.AsSingle()).AsInt32());

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lanes256 FloatsToIntegers(Lanes256 value) => new(Vector256.ConvertToInt32Native(value._lanes.AsSingle()));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lanes256 IntegersToFloats(Lanes256 value) => new(Vector256.ConvertToSingle(value._lanes).AsInt32());

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lanes256 Apply<T, TOperator>(Lanes256 left, Lanes256 right)
        where TOperator : IVectorOperator<T> =>
        new(TOperator.Apply(left._lanes.As<int, T>(), right._lanes.As<int, T>()).As<T, int>());

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public void Store(void* destination) => _lanes.Store((int*)destination);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public void Stream(void* destination) => _lanes.StoreAlignedNonTemporal((int*)destination);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lanes256 MaskOf(uint bits) =>
        Greater(All((int)bits) & new Lanes256(Vector256.Create(1, 2, 4, 8, 16, 32, 64, 128)), default);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lanes256 LoadBytes(byte* source) => new(Avx2.ConvertToVector256Int32(source));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lanes256 LoadUInt16s(byte* source) => new(Avx2.ConvertToVector256Int32((ushort*)source));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lanes256 Select(Lanes256 mask, Lanes256 whereSet, Lanes256 whereClear) =>
        new(Avx2.BlendVariable(whereClear._lanes, whereSet._lanes, mask._lanes));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lanes256 Compress(Lanes256 mask, Lanes256 value) => Permute(value, LoadBytes(LaneTables.Compress + (mask.Bits * 8)));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lanes256 Expand(uint bits, Lanes256 value) => Permute(value, LoadBytes(LaneTables.Expand + (bits * 8))) & MaskOf(bits);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lanes256 Place(Lanes256 offsets, Lanes256 values, Lanes256 absent)
    {
        Vector256<int> eight = Avx2.ShiftLeftLogicalVariable(Vector256<int>.One, offsets._lanes.AsUInt32());
        Vector128<int> bits = eight.GetLower() | eight.GetUpper();
        bits |= Sse2.Shuffle(bits, 0b01_00_11_10);
        uint placed = (byte)(bits | Sse2.Shuffle(bits, 0b10_11_00_01)).ToScalar();
        return Select(MaskOf(placed), Permute(values, LoadBytes(LaneTables.Expand + (placed * 8))), absent);
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lanes256 Permute(Lanes256 value, Lanes256 lanes) => new(Avx2.PermuteVar8x32(value._lanes, lanes._lanes));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lanes256 Permute(Lanes256 low, Lanes256 high, Lanes256 lanes) =>
        new(Avx.BlendVariable(
            Permute(low, lanes)._lanes.AsSingle(), Permute(high, lanes)._lanes.AsSingle(), (lanes._lanes << 28).AsSingle())
            .AsInt32());

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lanes256 ShiftIn(Lanes256 before, Lanes256 value) =>
        new(Avx2.AlignRight(value._lanes, Avx2.Permute2x128(before._lanes, value._lanes, 0x21), 12));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lanes256 SortBitonic(Lanes256 value)
    {
        Vector256<int> keys = value._lanes;
        Vector256<int> partners = Avx2.Permute2x128(keys, keys, 1);
        keys = Avx2.Blend(Avx2.Min(keys, partners), Avx2.Max(keys, partners), 0b11110000);
        partners = Avx2.Shuffle(keys, 0b01_00_11_10);
        keys = Avx2.Blend(Avx2.Min(keys, partners), Avx2.Max(keys, partners), 0b11001100);
        partners = Avx2.Shuffle(keys, 0b10_11_00_01);
        return new(Avx2.Blend(Avx2.Min(keys, partners), Avx2.Max(keys, partners), 0b10101010));
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public void StoreBytes(byte* destination)
    {
        Vector256<int> packed = Avx2.Shuffle(_lanes.AsByte(), Vector256.Create(0x0C080400).AsByte()).AsInt32();
        Unsafe.WriteUnaligned(destination, Sse2.UnpackLow(packed.GetLower(), packed.GetUpper()).AsInt64().ToScalar());
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public void StoreUInt16s(byte* destination) => Vector128.Narrow(_lanes.GetLower(), _lanes.GetUpper()).Store((short*)destination);
}
