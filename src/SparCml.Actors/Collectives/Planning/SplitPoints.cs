using SparCml.Kernels.Coding;
using SparCml.Kernels.Sums;

namespace SparCml.Actors.Collectives;

/// <summary>Cuts a dimension into consecutive ranges: even ones, or ones that held equally many entries of an earlier result.</summary>
internal sealed class SplitPoints
{
    // Points stay as they are until the fullest range is this far above the mean, so that plans change seldom.
    private const double Tolerance = 1.1;
    private const int MinEntriesPerRange = 64;

    private readonly int _dimension;
    private readonly int[]? _points;

    private SplitPoints(int dimension, int count, int[]? points)
    {
        _dimension = dimension;
        Count = count;
        _points = points;
        foreach (int point in points ?? [])
            Hash = Hashing.Mix(Hash, (ulong)point);
    }

    public int Count { get; }

    public ulong Hash { get; }

    /// <summary>Where a range begins; <c>this[Count]</c> is the dimension.</summary>
    public int this[int range] => _points?[range] ?? EvenPoint(_dimension, Count, range);

    public static SplitPoints Even(int dimension, int count) => new(dimension, count, null);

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
            return _points is null ? this : Even(_dimension, Count);
        // Chance alone makes a range of m entries differ by about √m.
        double mean = (double)result.Count / Count, limit = (mean * Tolerance) + (3 * Math.Sqrt(mean));
        for (int range = 0; range < Count; range++)
        {
            if (result.CountBelow(this[range + 1]) - result.CountBelow(this[range]) > limit)
                return Quantiles(result);
        }

        return this;
    }

    private SplitPoints Quantiles<T>(Part<T> result)
        where T : unmanaged
    {
        int[] points = new int[Count + 1];
        for (int range = 1; range < Count; range++)
            points[range] = result.IndexAt(EvenPoint(result.Count, Count, range));
        points[Count] = _dimension;
        return new SplitPoints(_dimension, Count, points);
    }
}
