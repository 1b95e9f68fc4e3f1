using SparCml.Kernels.Memory;

namespace SparCml.Kernels.Sums;

/// <summary>Combines many parts of the same range, in the order of the <see cref="RankTree"/>.</summary>
internal static class ManySum
{
    public static Part<T> Of<T>(Combiner<T> combiner, IReadOnlyList<Part<T>> parts, BufferPool pool)
        where T : unmanaged => OfSubtree(combiner, parts, 0, parts.Count, pool);

    /// <summary>Combines the parts from <paramref name="first"/> up to <paramref name="end"/>, which are a subtree of all.</summary>
    /// <remarks>If given, <paramref name="output"/> is borrowed dense room for the sum of two or more parts.</remarks>
    public static Part<T> OfSubtree<T>(
        Combiner<T> combiner, IReadOnlyList<Part<T>> parts, int first, int end, BufferPool pool, Part<T>? output = null)
        where T : unmanaged
    {
        if (end - first == 1)
            return parts[first].Retain();
        int middle = new RankTree(parts.Count).Middle(first, end);
        using Part<T> left = OfSubtree(combiner, parts, first, middle, pool);
        using Part<T> right = OfSubtree(combiner, parts, middle, end, pool);
        return PairSum<T>.Of(combiner, left, right, output?.Retain() ?? PairSum<T>.NewOutput(left, right.Count, pool));
    }
}
