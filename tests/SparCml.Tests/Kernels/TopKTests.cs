using CsCheck;
using SparCml.Kernels.Memory;
using SparCml.Kernels.Selection;
using SparCml.Kernels.Simd;
using SparCml.Kernels.Sums;

namespace SparCml.Tests.Kernels;

public class TopKTests
{
    [Fact]
    public void Every_path_takes_what_a_stable_sort_would() =>
        Gen.Select(Gen.OneOfConst(1, 2, 4, 5, 16, 17, 30), Gen.OneOfConst(32, 100, 512, 2048, int.MaxValue),
            Gen.OneOf(Gen.Int[1, 3000], Gen.Const(40_000)), Gen.OneOfConst(1, 3, 50, 1 << 24), Gen.Int)
            .Holds(c =>
            {
                (int k, int bucket, int length, int distinct, int seed) = c;
                var random = new Random(seed);
                float[] Draw() =>
                    [.. Enumerable.Range(0, length)
                        .Select(_ => random.Next(8) == 0 ? random.Next(-distinct, distinct) : distinct > 3 ? random.Next(distinct) : 0f)];
                float[] gradient = Draw(), before = Draw(), sum = [.. gradient.Zip(before, (a, b) => a + b)];
                int[] expected = [.. Enumerable.Range(0, length).GroupBy(i => i / bucket)
                    .SelectMany(same => same.Where(i => sum[i] != 0).OrderByDescending(i => Math.Abs(sum[i])).Take(k)).Order()];
                foreach (SimdLevel level in Property.Levels)
                {
                    float[] residual = [.. before];
                    using Part<float> taken = TopKSelection.AddAndTake(gradient, residual, k, bucket, BufferPool.Shared, level),
                        copied = TopKSelection.Copy(sum, k, bucket, BufferPool.Shared, level);
                    Assert.Equal(expected, taken.Indices.ToArray());
                    Assert.Equal(expected, copied.Indices.ToArray());
                    Assert.Equal(expected.Select(i => sum[i]), taken.Values.ToArray());
                    Assert.True(sum.Select((value, i) => Array.BinarySearch(expected, i) >= 0 ? 0 : value).SequenceEqual(residual));
                }
            });

    [Fact]
    public void NaN_and_infinity_are_always_taken()
    {
        float[] values = [.. Enumerable.Range(0, 512).Select(i => (float)i)];
        (values[3], values[9]) = (float.NaN, float.NegativeInfinity);
        Assert.Equal([3, 9, 511], TopK.PerBucket(3).Select(values).Indices.ToArray());
        Assert.Equal([3, 9], TopK.Overall(2).Select(values.AsSpan(0, 500)).Indices.ToArray());
    }
}
