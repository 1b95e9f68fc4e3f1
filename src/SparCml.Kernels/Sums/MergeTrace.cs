using System.Runtime.CompilerServices;
using System.Runtime.Intrinsics;

namespace SparCml.Kernels.Sums;

/// <summary>Finds out which row of the <see cref="MergeTable"/> each round of a merge takes, from the indices alone.</summary>
/// <remarks>
/// A round has to know where the last one ended, which takes some 20 cycles. So the entries are cut into four <i>streams</i>, whose rounds
/// overlap in the processor. More would not fit in the registers.
/// </remarks>
internal static unsafe class MergeTrace
{
    public const int Streams = 4;

    /// <summary>Cuts the longer side, or the left one of two alike, into equal parts, and the other one at the same indices.</summary>
    /// <param name="left">Pinned.</param>
    /// <param name="right">Pinned.</param>
    /// <param name="starts">Has the start of both sides, and gets those of the later streams and then the end.</param>
    public static void Cut<T>(Entries<T> left, Entries<T> right, MergeCursor* starts)
    {
        bool leftIsLonger = left.Length >= right.Length;
        for (int stream = 1; stream < Streams; stream++)
        {
            int ofLonger = Math.Max(left.Length, right.Length) * stream / Streams;
            int leftCount = leftIsLonger ? ofLonger : left.CountBelow(right.Indices[ofLonger]);
            int rightCount = leftIsLonger ? right.CountBelow(left.Indices[ofLonger]) : ofLonger;
            starts[stream] = new MergeCursor(starts->Left + leftCount, starts->Right + rightCount);
        }

        starts[Streams] = new MergeCursor(starts->Left + left.Length, starts->Right + right.Length);
    }

    /// <summary>Traces equally many rounds of each stream, until one of them is short of entries.</summary>
    /// <param name="starts">Those of the streams, and then the end.</param>
    /// <param name="rows">Gets the rows' offsets, of each stream in turn. A round takes at least four entries, which bounds them.</param>
    /// <returns>The end of what it wrote to <paramref name="rows"/>.</returns>
    [SkipLocalsInit]
    public static ushort* Run(MergeCursor* starts, ushort* rows)
    {
        MergeCursor* cursors = stackalloc MergeCursor[Streams] { starts[0], starts[1], starts[2], starts[3] };
        while (SafeRounds(cursors, ends: starts + 1) is > 0 and var rounds)
        {
            Advance(MergeTable.Address, cursors, rows, rows + (rounds * Streams));
            rows += rounds * Streams;
        }

        return rows;
    }

    /// <summary>How many rounds are sure to find their entries on both sides of every stream.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static int SafeRounds(MergeCursor* cursors, MergeCursor* ends)
    {
        // Which side has least is a coin toss, and Math.Min would branch on it.
        var leastBytes = Vector128.Create(int.MaxValue);
        for (int stream = 0; stream < Streams; stream++)
        {
            int leftBytes = (int)((byte*)ends[stream].Left - (byte*)cursors[stream].Left);
            int rightBytes = (int)((byte*)ends[stream].Right - (byte*)cursors[stream].Right);
            leastBytes = Vector128.Min(leastBytes, Vector128.Min(Vector128.CreateScalar(leftBytes), Vector128.CreateScalar(rightBytes)));
        }

        return leastBytes.ToScalar() / (MergeTable.Width * sizeof(int));
    }

    /// <summary>The inner loop, on its own so that all that it needs stays in registers.</summary>
    [MethodImpl(MethodImplOptions.NoInlining)]
    private static void Advance(byte* table, MergeCursor* cursors, ushort* rows, ushort* end)
    {
        MergeCursor first = cursors[0];
        MergeCursor second = cursors[1];
        MergeCursor third = cursors[2];
        MergeCursor fourth = cursors[3];
        do
        {
            rows[0] = MergeTable.Advance(table, ref first);
            rows[1] = MergeTable.Advance(table, ref second);
            rows[2] = MergeTable.Advance(table, ref third);
            rows[3] = MergeTable.Advance(table, ref fourth);
            rows += Streams;
        }
        while (rows < end);

        cursors[0] = first;
        cursors[1] = second;
        cursors[2] = third;
        cursors[3] = fourth;
    }
}
