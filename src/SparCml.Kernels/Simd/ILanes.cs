namespace SparCml.Kernels.Simd;

/// <summary>A vector of 32-bit lanes. A mask is a vector whose lanes are all ones or all zeros.</summary>
internal unsafe interface ILanes<TSelf>
    where TSelf : struct, ILanes<TSelf>
{
    static abstract int Count { get; }

    /// <summary>0, 1, 2 and so on.</summary>
    static abstract TSelf Iota { get; }

    /// <summary>One bit for each lane of a mask.</summary>
    uint Bits { get; }

    int Largest { get; }

    /// <summary>The last lane, in every lane.</summary>
    TSelf Last { get; }

    /// <summary>Each lane plus all those before it.</summary>
    TSelf PrefixSums { get; }

    static abstract TSelf operator +(TSelf left, TSelf right);

    static abstract TSelf operator -(TSelf left, TSelf right);

    static abstract TSelf operator *(TSelf left, TSelf right);

    static abstract TSelf operator &(TSelf left, TSelf right);

    static abstract TSelf operator |(TSelf left, TSelf right);

    static abstract TSelf operator ^(TSelf left, TSelf right);

    static abstract TSelf operator <<(TSelf value, int count);

    static abstract TSelf operator >>>(TSelf value, int count);

    static abstract TSelf All(int value);

    static abstract TSelf MaskOf(uint bits);

    static abstract TSelf Load(void* source);

    static abstract TSelf LoadBytes(byte* source);

    static abstract TSelf LoadUInt16s(byte* source);

    static abstract TSelf Min(TSelf left, TSelf right);

    static abstract TSelf Max(TSelf left, TSelf right);

    static abstract TSelf Equal(TSelf left, TSelf right);

    static abstract TSelf Differ(TSelf left, TSelf right);

    static abstract TSelf Greater(TSelf left, TSelf right);

    static abstract TSelf Select(TSelf mask, TSelf whereSet, TSelf whereClear);

    /// <summary>Moves the masked lanes to the front. The other lanes are undefined.</summary>
    static abstract TSelf Compress(TSelf mask, TSelf value);

    /// <summary>Spreads the front lanes over the lanes whose bit is set, and clears the others.</summary>
    static abstract TSelf Expand(uint bits, TSelf value);

    static abstract TSelf AddFloats(TSelf left, TSelf right);

    static abstract TSelf MultiplyFloats(TSelf left, TSelf right);

    static abstract TSelf DivideFloats(TSelf left, TSelf right);

    /// <summary>Truncates floats that are within the range of an integer.</summary>
    static abstract TSelf FloatsToIntegers(TSelf value);

    static abstract TSelf IntegersToFloats(TSelf value);

    void Store(void* destination);

    /// <summary>Stores the low byte of each lane.</summary>
    void StoreBytes(byte* destination);

    /// <summary>Stores the low two bytes of each lane.</summary>
    void StoreUInt16s(byte* destination);
}

/// <summary>Lanes that can change places, as a merge network needs.</summary>
internal unsafe interface IShuffledLanes<TSelf> : ILanes<TSelf>
    where TSelf : struct, IShuffledLanes<TSelf>
{
    /// <summary>The lanes from last to first.</summary>
    TSelf Reversed { get; }

    /// <summary>Sorts lanes that first rise and then fall.</summary>
    static abstract TSelf SortBitonic(TSelf value);

    static abstract TSelf Permute(TSelf value, TSelf lanes);

    /// <summary>
    /// Picks from the lanes of <paramref name="low"/> followed by those of <paramref name="high"/>; higher bits are ignored.
    /// </summary>
    static abstract TSelf Permute(TSelf low, TSelf high, TSelf lanes);

    /// <summary>Moves every lane up by one, and fills the first with the last of <paramref name="before"/>.</summary>
    static abstract TSelf ShiftIn(TSelf before, TSelf value);

    /// <summary>Applies an operator to the vectors' bits read as <typeparamref name="T"/>.</summary>
    static abstract TSelf Apply<T, TOperator>(TSelf left, TSelf right)
        where TOperator : IVectorOperator<T>;

    /// <summary>Moves each value to the lane that its offset names, if there is one. Offsets rise, from 0 or more.</summary>
    static abstract TSelf Place(TSelf offsets, TSelf values, TSelf absent);

    /// <summary>Stores past the cache, to an address that is a multiple of the vector's size.</summary>
    void Stream(void* destination);
}
