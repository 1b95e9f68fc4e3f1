using SparCml.Kernels.Coding;
using SparCml.Kernels.Sums;

namespace SparCml.Actors.Collectives;

/// <summary>Cuts a dimension into consecutive ranges: even ones, or ones that held equally many entries of an earlier result.</summary>
/// <remarks>Two ranges may also have uneven shares, of the dimension or of the entries.</remarks>
internal sealed class SplitPoints
{
    // Points stay as they are until a range is this far above its share, so that plans change seldom.
    private const double Tolerance = 1.1;
    private const int MinEntriesPerRange = 64;

    private readonly int _dimension;
    private readonly int[]? _points;

    // The first of two uneven ranges has this share; 0 if the shares are even.
    private readonly double _lowerShare;

    private SplitPoints(int dimension, int count, int[]? points, double lowerShare = 0)
    {
        _lowerShare = lowerShare;
        Hash = IsUneven ? 1UL : 0;
        _dimension = dimension;
        Count = count;
        _points = points;
        foreach (int point in points ?? [])
            Hash = Hashing.Mix(Hash, (ulong)point);
    }

    public int Count { get; }

    public ulong Hash { get; }

    public bool IsUneven => _lowerShare > 0;

    /// <summary>Where a range begins; <c>this[Count]</c> is the dimension.</summary>
    public int this[int range] => _points?[range] ?? ShareBelow(_dimension, range);

    public static SplitPoints Even(int dimension, int count) => new(dimension, count, null);

    public static SplitPoints Uneven(int dimension, double lowerShare) => new(dimension, 2, null, lowerShare);

    public static int EvenPoint(int dimension, int count, int range) => (int)((long)dimension * range / count);

    /// <summary>So many consecutive ranges, counted from 0 again.</summary>
    public SplitPoints Within(int firstRange, int count) =>
        new(_dimension, count, [.. Enumerable.Range(firstRange, count + 1).Select(range => this[range])]);

    public Part<T> Slice<T>(Part<T> part, int range)
        where T : unmanaged => part.Slice(this[range], this[range + 1]);

    /// <summary>These points if they still suit <paramref name="result"/>, or else its quantiles.</summary>
    public SplitPoints FittedTo<T>(Part<T> result)
        where T : unmanaged
    {
        if (result.IsDense || result.Count < (long)MinEntriesPerRange * Count)
            return _points is null ? this : new SplitPoints(_dimension, Count, null, _lowerShare);
        for (int range = 0; range < Count; range++)
        {
            double due = ShareBelow(result.Count, range + 1) - ShareBelow(result.Count, range);
            // Chance alone makes a range of m entries differ by about √m.
            double limit = (due * Tolerance) + (3 * Math.Sqrt(due));
            if (result.CountBelow(this[range + 1]) - result.CountBelow(this[range]) > limit)
                return Quantiles(result);
        }

        return this;
    }

    /// <summary>How many of <paramref name="total"/> things the ranges before <paramref name="range"/> should have.</summary>
    private int ShareBelow(int total, int range) => IsUneven && range == 1 ? (int)(total * _lowerShare) : EvenPoint(total, Count, range);

    private SplitPoints Quantiles<T>(Part<T> result)
        where T : unmanaged
    {
        int[] points = new int[Count + 1];
        for (int range = 1; range < Count; range++)
            points[range] = result.IndexAt(ShareBelow(result.Count, range));
        points[Count] = _dimension;
        return new SplitPoints(_dimension, Count, points, _lowerShare);
    }
}
