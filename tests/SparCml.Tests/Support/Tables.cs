using System.Numerics;
using System.Runtime.InteropServices;

namespace SparCml.Tests.Support;

/// <summary>Each rank's rows of one table as a backward pass leaves them: unsorted, and with repeats.</summary>
internal sealed class Tables<T>(int height, int rowLength, List<(int[] Rows, T[] Values)> given) : IDisposable
    where T : unmanaged, INumber<T>
{
    private readonly List<RowVector<T>> _vectors = [];

    public RowVector<T> this[int rank]
    {
        get
        {
            _vectors.Add(RowVector.Create<T>(height, rowLength, given[rank].Rows, given[rank].Values));
            return _vectors[^1];
        }
    }

    /// <summary>Asserts that each rank holds the sum that a plain loop gives, over <paramref name="divisor"/>, and disposes them.</summary>
    public void AssertSummed(IEnumerable<RowVector<T>> sums, int divisor = 1)
    {
        var expected = new SortedDictionary<int, long[]>();
        foreach ((int[] rows, T[] values) in given)
        {
            for (int position = 0; position < rows.Length; position++)
            {
                if (!expected.TryGetValue(rows[position], out long[]? sum))
                    expected[rows[position]] = sum = new long[rowLength];
                for (int column = 0; column < rowLength; column++)
                    sum[column] += long.CreateChecked(values[(position * rowLength) + column]);
            }
        }

        T[] wanted = [.. expected.Values.SelectMany(row => row)
            .Select(sum => divisor == 1 ? T.CreateTruncating(sum) : T.CreateTruncating((float)sum / divisor))];
        foreach (RowVector<T> sum in sums)
        {
            Assert.Equal((height, rowLength), (sum.Height, sum.RowLength));
            Assert.True(sum.Rows.SequenceEqual([.. expected.Keys]), $"{sum} has other rows than the {expected.Count} given.");
            Assert.True(MemoryMarshal.AsBytes(sum.Values).SequenceEqual(MemoryMarshal.AsBytes<T>(wanted)), $"{sum} has other values.");
            sum.Dispose();
        }
    }

    public void Dispose() => _vectors.ForEach(vector => vector.Dispose());
}

internal static class Tables
{
    /// <summary>Values are −1, 0 and 1, so every order of summing is exact, and many sums are zero.</summary>
    /// <remarks>With <see cref="Shape.Unequal"/> every other rank is empty, and with <see cref="Shape.Full"/> each has all rows.</remarks>
    public static Tables<T> Of<T>(Shape shape, int ranks, int height, int rowLength, int count, int seed = 0)
        where T : unmanaged, INumber<T>
    {
        var random = new Random(seed);
        // A rank's own repeats are rounded as its vector is created, and sums of up to 256 are exact in any type.
        count = (int)Math.Min(count, 40L * height);
        int[] shared = Draw();
        return new Tables<T>(height, rowLength, [.. Enumerable.Range(0, ranks).Select(rank =>
        {
            int[] rows = shape switch
            {
                Shape.Empty => [],
                Shape.Identical => shared,
                Shape.Disjoint => [.. Draw().Where(row => row % ranks == rank)],
                Shape.Full => [.. Enumerable.Range(0, height).Reverse()],
                Shape.Unequal => rank % 2 == 0 ? [] : Draw(),
                _ => Draw(),
            };
            return (rows, Enumerable.Range(0, rows.Length * rowLength).Select(_ => T.CreateTruncating(random.Next(-1, 2))).ToArray());
        })]);

        int[] Draw() => [.. Enumerable.Range(0, count).Select(_ => random.Next(height))];
    }
}
