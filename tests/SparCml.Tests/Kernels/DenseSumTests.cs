using System.Numerics;
using CsCheck;
using SparCml.Kernels.Simd;
using SparCml.Kernels.Sums;

namespace SparCml.Tests.Kernels;

public class DenseSumTests
{
    [Fact]
    public void Every_path_of_the_dense_loop_equals_a_plain_one_at_every_length_and_alignment()
    {
        foreach ((SimdLevel level, bool streams) in Property.Levels.SelectMany(level => new[] { (level, false), (level, true) }))
        {
            for (int length = 0; length < 70; length++)
            {
                CheckLoop<float>(length, level, streams);
                CheckLoop<long>(length, level, streams);
                CheckLoop<byte>(3 * length, level, streams);
            }
        }
    }

    [Fact]
    public void Every_path_of_the_dense_merge_equals_a_plain_loop_as_far_as_it_goes() =>
        Gen.Select(Gen.Int[1, 900], Gen.Double[0, 1], Gen.Double[0, 1], Gen.Int, Gen.OneOfConst(0, 77, int.MaxValue - 1000)).Holds(c =>
        {
            (int length, double leftShare, double rightShare, int seed, int start) = c;
            var random = new Random(seed);
            Dictionary<int, int> Draw(double share) =>
                Enumerable.Range(start, length).Where(_ => random.NextDouble() < share).ToDictionary(index => index, _ => random.Next(99));
            Dictionary<int, int> left = Draw(leftShare), right = Draw(rightShare);
            foreach (SimdLevel level in Property.Levels)
            {
                int[] output = new int[length + 16];
                int written = Reduction.Min.For<int>().MergeToDense(
                    new([.. left.Keys], [.. left.Values]), new([.. right.Keys], [.. right.Values]), start, output.AsSpan(0, length),
                    streams: seed % 2 == 0, level);
                IEnumerable<int> expected = Enumerable.Range(start, written)
                    .Select(index => Math.Min(left.GetValueOrDefault(index, int.MaxValue), right.GetValueOrDefault(index, int.MaxValue)));
                Assert.Equal([.. expected, .. new int[output.Length - written]], output);
                int leftOver = Math.Min(
                    left.Keys.Count(index => index >= start + written), right.Keys.Count(index => index >= start + written));
                Assert.True(level == SimdLevel.Scalar || leftOver < 16, $"{level} stopped early.");
            }
        });

    [Theory]
    [InlineData(0.3, 0.3)]
    [InlineData(1, 0.1)]
    [InlineData(1, 1)]
    public async Task A_sum_that_is_written_past_the_cache_equals_a_plain_one(double firstDensity, double secondDensity)
    {
        const int Dimension = (1 << 22) + 5;
        await using LocalGroup group = await LocalGroup.StartAsync(2);
        var random = new Random(1);
        float[][] values = [.. new[] { firstDensity, secondDensity }.Select(
            density => Enumerable.Range(0, Dimension).Select(_ => random.NextDouble() < density ? random.Next(1, 99) : 0f).ToArray())];
        float[] expected = [.. values[0].Zip(values[1], (a, b) => a + b)];
        SparseVector<float>[] inputs =
            [.. values.Select(mine => mine.Contains(0) ? SparseVector.FromNonZeros<float>(mine) : SparseVector.CreateDense<float>(mine))];
        foreach (Algorithm algorithm in (Algorithm[])[Algorithm.RecursiveDoubling, Algorithm.RecursiveHalving])
        {
            using var sum = (await group.OnAll(rank => rank.AllReduceAsync(inputs[rank.Rank], new() { Algorithm = algorithm }))).Agreed();
            Assert.True(sum.Values.SequenceEqual(expected));
        }
    }

    private static void CheckLoop<T>(int length, SimdLevel level, bool streams)
        where T : unmanaged, INumber<T>
    {
        T[] left = [.. Enumerable.Range(1, length).Select(T.CreateChecked)], right = [.. left.Select(value => value * value)];
        for (int offset = 0; offset < 16; offset++)
        {
            T[] output = new T[offset + length + 16];
            DenseLoop.Combine<T, AddOperator<T>>(left, right, output.AsSpan(offset, length), streams, level);
            Assert.True(output.SequenceEqual([.. new T[offset], .. left.Zip(right, (a, b) => a + b), .. new T[16]]), $"{level}, {length}");
            DenseLoop.Stream<T>(left, output.AsSpan(offset), level);
            Assert.True(output.SequenceEqual([.. new T[offset], .. left, .. new T[16]]), $"{level}, {length}");
        }
    }
}
