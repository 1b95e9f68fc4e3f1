using System.Runtime.CompilerServices;

namespace SparCml.Kernels.Sums;

/// <summary>The next index of each side of a merge.</summary>
internal unsafe struct MergeCursor(int* left, int* right)
{
    public int* Left = left;
    public int* Right = right;

    /// <summary>Whether the next round of the <see cref="MergeTable"/> finds its entries before <paramref name="end"/>.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public readonly bool HasRound(MergeCursor end) => Left + MergeTable.Width <= end.Left && Right + MergeTable.Width <= end.Right;
}
