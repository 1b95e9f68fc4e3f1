using SparCml.Kernels.Memory;

namespace SparCml.Kernels.Sums;

/// <summary>Combines many parts of the same range, in the order of the <see cref="RankTree"/>.</summary>
internal static class ManySum
{
    public static Part<T> Of<T>(Combiner<T> combiner, List<Part<T>> parts, BufferPool pool)
        where T : unmanaged => OfSubtree(combiner, parts, 0, parts.Count, staysSparse: false, pool);

    /// <summary>Combines the parts from <paramref name="first"/> up to <paramref name="end"/>, which are a subtree of all.</summary>
    /// <remarks>With <paramref name="staysSparse"/>, all parts are sparse, and so is the sum, however full.</remarks>
    public static Part<T> OfSubtree<T>(Combiner<T> combiner, List<Part<T>> parts, int first, int end, bool staysSparse, BufferPool pool)
        where T : unmanaged
    {
        if (end - first == 1)
            return parts[first].Retain();
        int middle = new RankTree(parts.Count).Middle(first, end);
        using Part<T> left = OfSubtree(combiner, parts, first, middle, staysSparse, pool);
        using Part<T> right = OfSubtree(combiner, parts, middle, end, staysSparse, pool);
        Part<T> output = staysSparse
            ? Part<T>.Sparse(pool, left.Start, left.End, left.Count + right.Count)
            : PairSum<T>.NewOutput(left, right.Count, pool);
        return PairSum<T>.Of(combiner, left, right, output);
    }
}
