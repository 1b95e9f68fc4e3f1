using System.Numerics;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using System.Runtime.Intrinsics;
using System.Runtime.Intrinsics.X86;

namespace SparCml.Kernels.Sums;

/// <summary>
/// For each of the 321 ways in which four rising indices can interleave and tie with four others, the shuffles that merge them.
/// </summary>
/// <remarks>
/// A <i>round</i> of a merge compares the next four indices of each side. A <i>pattern</i> is the outcome of all sixteen comparisons, and
/// has a <see cref="Row"/> of its own.
/// </remarks>
internal static unsafe class MergeTable
{
    /// <summary>The entries of each side that a round looks at.</summary>
    public const int Width = 4;

    // The bits of a pattern that say that a left index is above the last right one, and the other way round.
    private const uint LeftIsLater = 0x55000000;
    private const uint RightIsLater = 0x80808080;

    // Found by search: it gives each pattern a slot of its own.
    private const uint Multiplier = 0xB6DE14CB;
    private const int SlotBits = 12;
    private const int SlotsBytes = sizeof(ushort) << SlotBits;
    private const int Patterns = 321;

    // A byte shuffle takes the lane of entry 0 with the first of these, and each later one with the second added once more.
    private const int FirstEntry = 0x03020100;
    private const int NextEntry = 0x04040404;
    private const int EmptyLane = unchecked((int)0x80808080);

    /// <summary>The slots, and then the rows. A slot holds its row's offset from this address.</summary>
    public static readonly byte* Address = Build();

    /// <summary>Moves a cursor past the entries of its next round. Each side must have <see cref="Width"/> entries left.</summary>
    /// <returns>The offset of the round's row from <paramref name="table"/>, which is <see cref="Address"/>.</returns>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static ushort Advance(byte* table, ref MergeCursor at)
    {
        uint pattern = PatternOf(at.Left, at.Right);
        // The row has these counts too, but the next round would have to wait for two more loads.
        at.Left += TakenOf(pattern, LeftIsLater);
        at.Right += TakenOf(pattern, RightIsLater);
        return ((ushort*)table)[SlotOf(pattern)];
    }

    /// <summary>Each comparison gives two bits: above, and below.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static uint PatternOf(int* leftIndices, int* rightIndices)
    {
        Vector256<int> left = Avx2.BroadcastVector128ToVector256(leftIndices);
        Vector256<byte> right = Avx2.BroadcastVector128ToVector256((byte*)rightIndices);
        Vector256<int> firstTwo = Avx2.Shuffle(right, FillsHalvesWith(0, 1)).AsInt32();
        Vector256<int> lastTwo = Avx2.Shuffle(right, FillsHalvesWith(2, 3)).AsInt32();
        Vector256<short> differences = Avx2.PackSignedSaturate(left - firstTwo, left - lastTwo);
        // This number has the top bit of its low byte set, and its negative that of its high byte.
        return Avx2.Sign(Vector256.Create((short)0x00F0), differences).AsByte().ExtractMostSignificantBits();
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static Vector256<byte> FillsHalvesWith(int lowerEntry, int upperEntry) =>
        Vector256.Create(Vector128.Create(LaneOf(lowerEntry)), Vector128.Create(LaneOf(upperEntry))).AsByte();

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static int LaneOf(int entry) => FirstEntry + (NextEntry * entry);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static uint TakenOf(uint pattern, uint isLater) => (uint)BitOperations.PopCount(~pattern & isLater);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static nint SlotOf(uint pattern) => (nint)((pattern * Multiplier) >> (32 - SlotBits));

    private static byte* Build()
    {
        byte* table = (byte*)NativeMemory.AlignedAlloc((nuint)(SlotsBytes + (Patterns * sizeof(Row))), (nuint)Vector256<byte>.Count);
        NativeMemory.Clear(table, SlotsBytes);
        int rowOffset = SlotsBytes;
        int* leftPlaces = stackalloc int[Width];
        int* rightPlaces = stackalloc int[Width];
        Interleave(0, 0, 0);
        return table;

        // An entry's place in the merged order serves as its index.
        void Interleave(int lefts, int rights, int place)
        {
            if (lefts == Width && rights == Width)
            {
                WriteRow(table, rowOffset, leftPlaces, rightPlaces);
                rowOffset += sizeof(Row);
            }

            for (int sides = 1; sides <= 3; sides++)
            {
                int takesLeft = sides & 1;
                int takesRight = sides >> 1;
                if (lefts + takesLeft > Width || rights + takesRight > Width)
                    continue;
                if (takesLeft == 1)
                    leftPlaces[lefts] = place;
                if (takesRight == 1)
                    rightPlaces[rights] = place;
                Interleave(lefts + takesLeft, rights + takesRight, place + 1);
            }
        }
    }

    private static void WriteRow(byte* table, int rowOffset, int* leftPlaces, int* rightPlaces)
    {
        uint pattern = PatternOf(leftPlaces, rightPlaces);
        ((ushort*)table)[SlotOf(pattern)] = (ushort)rowOffset;
        *(Row*)(table + rowOffset) = new Row
        {
            LeftShuffle = ShuffleTo(leftPlaces),
            RightShuffle = ShuffleTo(rightPlaces),
            LeftTaken = (byte)TakenOf(pattern, LeftIsLater),
            RightTaken = (byte)TakenOf(pattern, RightIsLater),
            Written = (byte)(1 + Math.Min(leftPlaces[Width - 1], rightPlaces[Width - 1])),
        };
    }

    private static Vector256<byte> ShuffleTo(int* places)
    {
        var shuffle = Vector256.Create(EmptyLane);
        for (int entry = 0; entry < Width; entry++)
            shuffle = shuffle.WithElement(places[entry], LaneOf(entry));
        return shuffle.AsByte();
    }

    /// <summary>What a round does. A side's shuffle puts its entries in their places in the output, and empties the rest.</summary>
    /// <remarks>It ends with the lower of the two last indices, since an entry above that may tie with one that is not read yet.</remarks>
    public struct Row
    {
        public Vector256<byte> LeftShuffle;
        public Vector256<byte> RightShuffle;
        public byte LeftTaken;
        public byte RightTaken;
        public byte Written;
    }
}
