using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using System.Runtime.Intrinsics;
using System.Runtime.Intrinsics.X86;

namespace SparCml.Kernels.Sums;

/// <summary>
/// For each of the 321 ways in which four rising indices can interleave and tie with four others, the shuffles that merge them.
/// </summary>
/// <remarks>
/// A <i>pattern</i> is the outcome of all sixteen comparisons. Its <i>row</i> is two shuffles of eight lanes, one for each side, which put
/// each entry in its place in the output and leave the other lanes empty. A row ends with the lower of the two last indices, since an
/// entry above that may tie with one that has not been read yet.
/// </remarks>
internal static unsafe class MergeTable
{
    /// <summary>The entries of each side that a round looks at.</summary>
    public const int Width = 4;

    public const int RowBytes = 64;

    /// <summary>The bits of a pattern that say that a left index is above the last right one.</summary>
    public const uint LeftIsLater = 0x55000000;

    /// <summary>The bits of a pattern that say that a right index is above the last left one.</summary>
    public const uint RightIsLater = 0x80808080;

    // Found by search: it gives each pattern a slot of its own.
    private const uint Multiplier = 0xB6DE14CB;
    private const int SlotBits = 12;
    private const int SlotsBytes = sizeof(ushort) << SlotBits;
    private const int Patterns = 321;
    private const int EmptyLane = unchecked((int)0x80808080);

    /// <summary>
    /// The slots, and then the rows. A slot holds its row's offset from this address, plus the entries that the row writes.
    /// </summary>
    public static readonly byte* Address = Build();

    /// <summary>Takes each side's four indices in both halves of a vector. Each comparison gives two bits: above, and below.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static uint PatternOf(Vector256<int> left, Vector256<int> right)
    {
        Vector256<int> firstTwo = Avx.PermuteVar(right.AsSingle(), Vector256.Create(0, 0, 0, 0, 1, 1, 1, 1)).AsInt32();
        Vector256<int> lastTwo = Avx.PermuteVar(right.AsSingle(), Vector256.Create(2, 2, 2, 2, 3, 3, 3, 3)).AsInt32();
        Vector256<short> differences = Avx2.PackSignedSaturate(left - firstTwo, left - lastTwo);
        // This number has the top bit of its low byte set, and its negative that of its high byte.
        return Avx2.Sign(Vector256.Create((short)0x00F0), differences).AsByte().ExtractMostSignificantBits();
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static nint SlotOf(uint pattern) => (nint)((pattern * Multiplier) >> (32 - SlotBits));

    private static byte* Build()
    {
        const int TableBytes = SlotsBytes + (Patterns * RowBytes);
        byte* table = (byte*)NativeMemory.AlignedAlloc(TableBytes, RowBytes);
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
                rowOffset += RowBytes;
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
        var row = new Span<int>(table + rowOffset, RowBytes / sizeof(int));
        row.Fill(EmptyLane);
        for (int entry = 0; entry < Width; entry++)
        {
            int bytesOfEntry = 0x03020100 + (0x04040404 * entry);
            row[leftPlaces[entry]] = bytesOfEntry;
            row[(2 * Width) + rightPlaces[entry]] = bytesOfEntry;
        }

        uint pattern = PatternOf(Avx2.BroadcastVector128ToVector256(leftPlaces), Avx2.BroadcastVector128ToVector256(rightPlaces));
        int written = 1 + Math.Min(leftPlaces[Width - 1], rightPlaces[Width - 1]);
        ((ushort*)table)[SlotOf(pattern)] = (ushort)(rowOffset + written);
    }
}
