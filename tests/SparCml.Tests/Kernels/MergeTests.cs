using System.Numerics;
using CsCheck;
using SparCml.Kernels.Simd;
using SparCml.Kernels.Sums;

namespace SparCml.Tests.Kernels;

public class MergeTests
{
    [Fact]
    public void Every_path_equals_a_plain_loop_at_every_short_length()
    {
        for (int left = 0; left < 80; left++)
        {
            for (int right = 0; right < 80; right++)
                CheckAllTypes(left, right, (left + right) % 2 == 0 ? 100 : 2000, (left * 80) + right);
        }
    }

    [Fact]
    public void Every_path_equals_a_plain_loop_at_any_overlap_and_spread() =>
        Gen.Select(Gen.Int[0, 3000], Gen.OneOf(Gen.Int[0, 40], Gen.Int[0, 3000]), Gen.OneOfConst(100, 3000, 100_000, 1 << 27, int.MaxValue),
            Gen.Int)
            .Holds(c => CheckAllTypes(c.Item1, c.Item2, c.Item3, c.Item4));

    [Fact]
    public void Every_path_equals_a_plain_loop_in_each_way_that_four_entries_can_meet_four()
    {
        int[][] fours = [.. Enumerable.Range(0, 1 << 8).Where(bits => int.PopCount(bits) == 4)
            .Select(bits => Enumerable.Range(0, 8).Where(index => (bits & (1 << index)) != 0).ToArray())];
        foreach ((int[] left, int[] right) in fours.SelectMany(left => fours.Select(right => (left, right))))
        {
            // Indices this far apart do not fit the 16 bits that a comparison is packed into.
            foreach (int stride in (int[])[1, 1 << 16, int.MaxValue / 7])
            {
                Check(Reduction.Sum, (a, b) => a + b, int.MaxValue, left.ToDictionary(index => index * stride, index => 1f + index),
                    right.ToDictionary(index => index * stride, index => 100f * (1 + index)));
            }
        }
    }

    [Theory]
    [InlineData(20_000, 20_000, 30_000)]
    [InlineData(20_000, 3_000, 1 << 24)]
    [InlineData(4_097, 4_098, int.MaxValue)]
    [InlineData(8_192, 8_193, int.MaxValue)]
    [InlineData(300, 30_000, 1 << 24)]
    [InlineData(30_000, 30_000, 5_000)]
    public void Every_path_equals_a_plain_loop_over_many_blocks(int left, int right, int dimension) =>
        CheckAllTypes(left, right, dimension, seed: 1);

    [Fact]
    public void Every_path_equals_a_plain_loop_where_the_sides_take_turns_in_runs_of_any_length() =>
        Gen.Select(Gen.OneOfConst(3, 30, 300, 12_000), Gen.Int[1, 40], Gen.Int).Holds(c =>
        {
            (int longestRun, int runs, int seed) = c;
            var random = new Random(seed);
            Dictionary<int, float> left = [];
            Dictionary<int, float> right = [];
            int index = 0;
            for (int run = 0; run < runs && index < 30_000; run++)
            {
                // A run is the left side's, the right side's or both sides'.
                int sides = random.Next(1, 4);
                for (int end = index + random.Next(1, longestRun); index < end; index++)
                {
                    if (sides != 2)
                        left[index] = 1 + random.Next(999);
                    if (sides != 1)
                        right[index] = 1000 * (1 + random.Next(999));
                }
            }

            Check(Reduction.Sum, (a, b) => a + b, index, left, right);
        });

    [Fact]
    public void Extracting_and_the_order_check_equal_plain_loops()
    {
        var random = new Random(1);
        foreach ((SimdLevel level, int length) in
            Property.Levels.SelectMany(level => Enumerable.Range(0, 70).Select(length => (level, length))))
        {
            int[] dense = [.. Enumerable.Range(0, length).Select(_ => random.Next(3))], indices = new int[length], values = new int[length];
            int count = Layout.Extract(dense, 5, 1, new Entries<int>(indices, values), level);
            Assert.Equal(dense.Select((value, i) => (i + 5, value)).Where(entry => entry.value != 1), indices.Zip(values).Take(count));

            int[] rising = [.. Enumerable.Range(3, length)];
            Assert.True(SortedIndices.AreValid(rising, 3, 3 + length, level));
            Assert.Equal(
                length == 0, SortedIndices.AreValid(rising, 4, 3 + length, level) || SortedIndices.AreValid(rising, 3, 2 + length, level));
            for (int repeat = 1; repeat < length; repeat++)
                Assert.False(SortedIndices.AreValid([.. rising[..repeat], .. rising[(repeat - 1)..]], 0, 100, level));
        }
    }

    private static void CheckAllTypes(int left, int right, int dimension, int seed)
    {
        Check<float>(Reduction.Sum, (a, b) => a + b, left, right, dimension, seed);
        Check<double>(Reduction.Max, Math.Max, left, right, dimension, seed);
        Check<int>(Reduction.Min, Math.Min, left, right, dimension, seed);
        Check<long>(Reduction.Product, (a, b) => a * b, left, right, dimension, seed);
        Check<int>(Reduction.Create("ordered", 0, (int a, int b) => (1000 * a) + b), (a, b) => (1000 * a) + b, left, right, dimension,
            seed);
    }

    private static void Check<T>(Reduction reduction, Func<T, T, T> combine, int leftCount, int rightCount, int dimension, int seed)
        where T : unmanaged, INumber<T>
    {
        var random = new Random(seed);
        Dictionary<int, T> Draw(int count) => Enumerable.Range(0, count).Select(_ => random.Next(dimension)).Distinct().Order()
            .ToDictionary(index => index, _ => T.CreateChecked(random.Next(999)));
        Check(reduction, combine, dimension, Draw(leftCount), Draw(rightCount));
    }

    private static void Check<T>(
        Reduction reduction, Func<T, T, T> combine, int dimension, Dictionary<int, T> left, Dictionary<int, T> right)
        where T : unmanaged, INumber<T>
    {
        Dictionary<int, T> expected = new Inputs<T>(dimension, [left, right]).Combined(combine);
        foreach (SimdLevel level in Property.Levels)
        {
            // The guard after the output shows a store that runs past it.
            int room = left.Count + right.Count;
            (int[] indices, T[] values) = (new int[room + 16], new T[room + 16]);
            int count = reduction.For<T>().Merge(new([.. left.Keys], [.. left.Values]), new([.. right.Keys], [.. right.Values]),
                new(indices.AsSpan(0, room), values.AsSpan(0, room)), level);
            Assert.True(expected.Keys.SequenceEqual(indices[..count]) && expected.Values.SequenceEqual(values[..count]),
                $"{level}, {typeof(T).Name}, {left.Count} and {right.Count} entries of {dimension}");
            Assert.True(indices[room..].All(index => index == 0) && values[room..].All(T.IsZero));
        }
    }
}
