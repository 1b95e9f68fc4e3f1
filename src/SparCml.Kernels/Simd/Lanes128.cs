using System.Runtime.CompilerServices;
using System.Runtime.Intrinsics;

namespace SparCml.Kernels.Simd;

/// <summary>Four lanes, by the portable <see cref="Vector128"/>: NEON on Arm, and SSE on an x64 processor without AVX2.</summary>
/// <remarks>A shuffle by constants is one instruction on both. One that depends on the data goes by bytes, which both can pick.</remarks>
internal readonly unsafe struct Lanes128(Vector128<int> lanes) : IShuffledLanes<Lanes128>
{
    // A constant shuffle gives zero for a lane number that is out of range.
    private const int Zero = 4;

    private readonly Vector128<int> _lanes = lanes;

    public static int Count => 4;

    public static Lanes128 Iota => new(Vector128<int>.Indices);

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
            Vector128<int> two = Vector128.Max(_lanes, Vector128.Shuffle(_lanes, Vector128.Create(2, 3, 0, 1)));
            return Vector128.Max(two, Vector128.Shuffle(two, Vector128.Create(1, 0, 3, 2))).ToScalar();
        }
    }

    public Lanes128 Last
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        get => new(Vector128.Shuffle(_lanes, Vector128.Create(3)));
    }

    public Lanes128 Reversed
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        get => new(Vector128.Shuffle(_lanes, Vector128.Create(3, 2, 1, 0)));
    }

    public Lanes128 PrefixSums
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        get
        {
            Vector128<int> sums = _lanes + Vector128.Shuffle(_lanes, Vector128.Create(Zero, 0, 1, 2));
            return new(sums + Vector128.Shuffle(sums, Vector128.Create(Zero, Zero, 0, 1)));
        }
    }

    public static Lanes128 operator +(Lanes128 left, Lanes128 right) => new(left._lanes + right._lanes);

    public static Lanes128 operator -(Lanes128 left, Lanes128 right) => new(left._lanes - right._lanes);

    public static Lanes128 operator *(Lanes128 left, Lanes128 right) => new(left._lanes * right._lanes);

    public static Lanes128 operator &(Lanes128 left, Lanes128 right) => new(left._lanes & right._lanes);

    public static Lanes128 operator |(Lanes128 left, Lanes128 right) => new(left._lanes | right._lanes);

    public static Lanes128 operator ^(Lanes128 left, Lanes128 right) => new(left._lanes ^ right._lanes);

    public static Lanes128 operator <<(Lanes128 value, int count) => new(value._lanes << count);

    public static Lanes128 operator >>>(Lanes128 value, int count) => new(value._lanes >>> count);

    public static Lanes128 All(int value) => new(Vector128.Create(value));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lanes128 Load(void* source) => new(Vector128.Load((int*)source));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lanes128 Min(Lanes128 left, Lanes128 right) => new(Vector128.Min(left._lanes, right._lanes));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lanes128 Max(Lanes128 left, Lanes128 right) => new(Vector128.Max(left._lanes, right._lanes));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lanes128 Equal(Lanes128 left, Lanes128 right) => new(Vector128.Equals(left._lanes, right._lanes));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lanes128 Differ(Lanes128 left, Lanes128 right) => new(~Vector128.Equals(left._lanes, right._lanes));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lanes128 Greater(Lanes128 left, Lanes128 right) => new(Vector128.GreaterThan(left._lanes, right._lanes));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lanes128 AddFloats(Lanes128 left, Lanes128 right) => new((left._lanes.AsSingle() + right._lanes.AsSingle()).AsInt32());

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lanes128 MultiplyFloats(Lanes128 left, Lanes128 right) =>
        new((left._lanes.AsSingle() * right._lanes.AsSingle()).AsInt32());

    public static Lanes128 DivideFloats(Lanes128 left, Lanes128 right) =>
        new((left._lanes.AsSingle() / right._lanes.AsSingle()).AsInt32());

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lanes128 FloatsToIntegers(Lanes128 value) => new(Vector128.ConvertToInt32Native(value._lanes.AsSingle()));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lanes128 IntegersToFloats(Lanes128 value) => new(Vector128.ConvertToSingle(value._lanes).AsInt32());

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lanes128 Apply<T, TOperator>(Lanes128 left, Lanes128 right)
        where TOperator : IVectorOperator<T> =>
        new(TOperator.Apply(left._lanes.As<int, T>(), right._lanes.As<int, T>()).As<T, int>());

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lanes128 MaskOf(uint bits) => Greater(All((int)bits) & new Lanes128(Vector128.Create(1, 2, 4, 8)), default);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lanes128 LoadBytes(byte* source) =>
        new(Vector128.WidenLower(Vector128.WidenLower(Vector128.CreateScalarUnsafe(Unsafe.ReadUnaligned<int>(source)).AsByte())).AsInt32());

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lanes128 LoadUInt16s(byte* source) =>
        new(Vector128.WidenLower(Vector128.CreateScalarUnsafe(Unsafe.ReadUnaligned<long>(source)).AsUInt16()).AsInt32());

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lanes128 Select(Lanes128 mask, Lanes128 whereSet, Lanes128 whereClear) =>
        new(Vector128.ConditionalSelect(mask._lanes, whereSet._lanes, whereClear._lanes));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lanes128 Compress(Lanes128 mask, Lanes128 value) => PickBytes(value, LaneTables.CompressFour, mask.Bits);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lanes128 Expand(uint bits, Lanes128 value) => PickBytes(value, LaneTables.ExpandFour, bits) & MaskOf(bits);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lanes128 Permute(Lanes128 value, Lanes128 lanes) =>
        new(Vector128.ShuffleNative(value._lanes.AsByte(), BytesOf(lanes)).AsInt32());

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lanes128 Permute(Lanes128 low, Lanes128 high, Lanes128 lanes)
    {
        Vector128<byte> bytes = BytesOf(lanes);
        Vector128<int> isHigh = (lanes._lanes << 29) >> 31;
        Vector128<int> fromHigh = Vector128.ShuffleNative(high._lanes.AsByte(), bytes).AsInt32();
        Vector128<int> fromLow = Vector128.ShuffleNative(low._lanes.AsByte(), bytes).AsInt32();
        return new(Vector128.ConditionalSelect(isHigh, fromHigh, fromLow));
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lanes128 ShiftIn(Lanes128 before, Lanes128 value) => new(
        Vector128.Shuffle(before._lanes, Vector128.Create(3, Zero, Zero, Zero))
        | Vector128.Shuffle(value._lanes, Vector128.Create(Zero, 0, 1, 2)));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lanes128 SortBitonic(Lanes128 value)
    {
        Vector128<int> keys = value._lanes;
        keys = Exchange(keys, Vector128.Shuffle(keys, Vector128.Create(2, 3, 0, 1)), upper: Vector128.Create(0, 0, -1, -1));
        return new(Exchange(keys, Vector128.Shuffle(keys, Vector128.Create(1, 0, 3, 2)), upper: Vector128.Create(0, -1, 0, -1)));
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Lanes128 Place(Lanes128 offsets, Lanes128 values, Lanes128 absent)
    {
        Vector128<int> placed = absent._lanes;
        placed = PlaceOne(
            placed, Vector128.Shuffle(offsets._lanes, Vector128.Create(0)), Vector128.Shuffle(values._lanes, Vector128.Create(0)));
        placed = PlaceOne(
            placed, Vector128.Shuffle(offsets._lanes, Vector128.Create(1)), Vector128.Shuffle(values._lanes, Vector128.Create(1)));
        placed = PlaceOne(
            placed, Vector128.Shuffle(offsets._lanes, Vector128.Create(2)), Vector128.Shuffle(values._lanes, Vector128.Create(2)));
        return new(PlaceOne(placed, offsets.Last._lanes, values.Last._lanes));
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public void Store(void* destination) => _lanes.Store((int*)destination);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public void Stream(void* destination) => _lanes.StoreAlignedNonTemporal((int*)destination);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public void StoreBytes(byte* destination) =>
        Unsafe.WriteUnaligned(destination, Vector128.Shuffle(_lanes.AsByte(), Vector128.Create(0x0C080400).AsByte()).AsInt32().ToScalar());

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public void StoreUInt16s(byte* destination) => Unsafe.WriteUnaligned(
        destination, Vector128.Shuffle(_lanes.AsByte(), Vector128.Create(0x0D0C090805040100).AsByte()).AsInt64().ToScalar());

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static Vector128<int> Exchange(Vector128<int> keys, Vector128<int> partners, Vector128<int> upper) =>
        Vector128.Min(keys, partners) ^ ((keys ^ partners) & upper);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static Vector128<int> PlaceOne(Vector128<int> placed, Vector128<int> offset, Vector128<int> value) =>
        Vector128.ConditionalSelect(Vector128.Equals(offset, Vector128<int>.Indices), value, placed);

    /// <summary>The four bytes of the lane that each lane's lowest two bits name.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static Vector128<byte> BytesOf(Lanes128 lanes)
    {
        Vector128<byte> firstBytes = ((lanes._lanes << 2) & Vector128.Create(12)).AsByte();
        Vector128<byte> spread = Vector128.Shuffle(firstBytes, Vector128.Create(0, 0x04040404, 0x08080808, 0x0C0C0C0C).AsByte());
        return spread | Vector128.Create(0x03020100).AsByte();
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static Lanes128 PickBytes(Lanes128 value, byte* table, uint bits) =>
        new(Vector128.ShuffleNative(value._lanes.AsByte(), Vector128.Load(table + (bits * 16))).AsInt32());
}
