using System.Numerics;

namespace SparCml.Kernels.Sums;

/// <summary>The one order in which many vectors are combined, so that different algorithms round alike.</summary>
/// <remarks>
/// It is a balanced binary tree over a power of two of leaves, left to right in rank order.
/// Where there are more ranks than leaves, each of the first leaves is a pair of neighbouring ranks.
/// </remarks>
internal readonly struct RankTree(int size)
{
    public int Leaves => 1 << BitOperations.Log2((uint)size);

    /// <summary>How many leaves are pairs.</summary>
    public int Pairs => size - Leaves;

    public int LeafOf(int rank) => rank < 2 * Pairs ? rank / 2 : rank - Pairs;

    public int FirstRankOf(int leaf) => leaf + Math.Min(leaf, Pairs);

    /// <summary>
    /// The first rank of the right child of the subtree over ranks <paramref name="first"/> up to <paramref name="end"/>.
    /// </summary>
    public int Middle(int first, int end) => end - first == 2 ? first + 1 : FirstRankOf((LeafOf(first) + LeafOf(end - 1) + 1) / 2);
}
