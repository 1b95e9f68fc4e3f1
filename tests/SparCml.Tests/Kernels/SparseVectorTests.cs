using CsCheck;
using SparCml.Kernels.Memory;

namespace SparCml.Tests.Kernels;

public class SparseVectorTests
{
    [Fact]
    public void Entries_in_any_order_are_sorted_and_repeats_add_up() =>
        Gen.OneOfConst(1, 50, 5000, int.MaxValue).SelectMany(dimension => Gen.Int[0, dimension - 1].Array[0, 900]
            .Select(indices => (dimension, indices))).Holds(c =>
        {
            using SparseVector<long> vector = SparseVector.Create<long>(c.dimension, c.indices, [.. c.indices.Select((_, i) => i + 1L)]);
            vector.AssertHolds(
                c.indices.Index().GroupBy(entry => entry.Item).ToDictionary(same => same.Key, same => same.Sum(entry => entry.Index + 1L)));
            Assert.False(vector.IsDense);
        });

    [Fact]
    public void A_sum_of_many_equals_a_plain_loop() =>
        Gen.Select(Gen.Enum<Shape>(), Gen.Int[1, 12], Gen.Int[1, 20_000], Gen.Int[0, 3000]).Holds(
            c =>
            {
                using Inputs<double> inputs = Inputs.Of<double>(c.Item1, c.Item2, c.Item3, c.Item4);
                using SparseVector<double> sum = SparseVector.Sum([.. Enumerable.Range(0, c.Item2).Select(rank => inputs[rank])]);
                sum.AssertHolds(inputs.Combined());
                inputs[0].AssertHolds(inputs.Entries[0]);
            },
            count: 60);

    [Theory]
    [InlineData(25, false)]
    [InlineData(26, true)]
    public void A_sum_turns_dense_when_the_two_counts_pass_half_the_dimension(int count, bool dense)
    {
        using SparseVector<float> left = SparseVector.Create<float>(100, [.. Enumerable.Range(0, 25)], new float[25]);
        using SparseVector<float> right = SparseVector.Create<float>(100, [.. Enumerable.Range(0, count)], new float[count]);
        Assert.Equal(dense, SparseVector.Sum(left, right).IsDense);
    }

    [Fact]
    public void Reading_works_in_either_form()
    {
        foreach (SparseVector<float> vector in (SparseVector<float>[])[SparseVector.FromNonZeros<float>([0, 2, -0f, 3]),
            SparseVector.CreateDense<float>([0, 2, -0f, 3])])
        {
            float[] copy = [9, 9, 9, 9, 9];
            vector.CopyTo(copy);
            vector.AddTo(copy);
            Assert.Equal([0, 4, 0, 6, 9], copy);
            Assert.Equal((0, 3f, vector.IsDense ? 4 : 2), (BitConverter.SingleToInt32Bits(vector[2]), vector[3], vector.Count));
            Assert.Equal([0, 2, 0, 3, 0, 0, 0, 2, 0, 3], SparseVector.Concat(vector, SparseVector.Empty<float>(2), vector).ToArray());
        }
    }

    [Fact]
    public void Misuse_throws_an_error_that_names_the_cause()
    {
        Assert.Contains("Index 5 at position 1",
            Assert.Throws<ArgumentOutOfRangeException>(() => SparseVector.Create<float>(5, [1, 5], [1, 1])).Message);
        Assert.Contains("Index -1", Assert.Throws<ArgumentOutOfRangeException>(() => SparseVector.Create<float>(5, [-1], [1])).Message);
        Assert.Contains(
            "2 indices but 1 values", Assert.Throws<ArgumentException>(() => SparseVector.Create<float>(5, [1, 2], [1])).Message);
        Assert.Throws<ArgumentOutOfRangeException>(() => SparseVector.Empty<float>(0));
        Assert.Throws<NotSupportedException>(() => SparseVector.Empty<short>(1));
        Assert.Throws<ArgumentException>(() => SparseVector.Sum(SparseVector.Empty<int>(1), SparseVector.Empty<int>(2)));
        Assert.Throws<ArgumentException>(() => SparseVector.Concat(SparseVector.Empty<int>(1), SparseVector.Empty<int>(int.MaxValue)));

        SparseVector<float> vector = SparseVector.Create<float>(5, [1], [1]);
        Assert.Throws<ArgumentOutOfRangeException>(() => vector[5]);
        Assert.Throws<ArgumentException>(() => vector.CopyTo(new float[4]));
        vector.Dispose();
        vector.Dispose();
        Assert.Throws<ObjectDisposedException>(() => vector[1]);
        Assert.Throws<ObjectDisposedException>(() => SparseVector.Sum(vector, vector));
    }

    [Fact]
    public void The_pool_reuses_blocks_and_keeps_to_its_bound()
    {
        var pool = new BufferPool(idleLimitBytes: 3000);
        for (int round = 0; round < 5; round++)
            pool.Rent<byte>(1000).Dispose();
        Assert.Equal((1024, 0), (pool.CreatedBytes, pool.Outstanding));
        pool.Rent<byte>(2048).Dispose();
        pool.Rent<byte>(1000).Dispose();
        Assert.Equal(1024 + 2048 + 1024, pool.CreatedBytes);
    }
}
