using CsCheck;
using SparCml.Kernels.Memory;
using SparCml.Kernels.Sums;

namespace SparCml.Tests.Kernels;

public class TiledSumTests
{
    [Fact]
    public void Operands_in_any_pieces_sum_to_the_bits_of_a_plain_loop_over_the_rank_tree() =>
        Gen.Select(Gen.Int[2, 19], Gen.OneOfConst(1, 700, 90_000), Gen.OneOfConst(0, 0.002, 0.05, 0.4), Gen.Bool, Gen.Int)
            .Holds(c => Check(operands: c.Item1, dimension: c.Item2, density: c.Item3, hasDense: c.Item4, seed: c.Item5), count: 80);

    [Theory]
    [InlineData(Shape.Identical, false)]
    [InlineData(Shape.Random, true)]
    public void A_sum_turns_dense_by_what_its_operands_fill_and_not_by_their_total(Shape shape, bool isDense)
    {
        using Inputs<float> inputs = Inputs.Of<float>(shape, 8, 100_000, 12_000);
        using var parts = PartList<float>.Of([.. Enumerable.Range(0, 8).Select(rank => inputs[rank])]);
        using var sum = new SparseVector<float>(Sum(parts, new BufferPool(1 << 26), new Random(1)));
        Assert.Equal(isDense, sum.IsDense);
        sum.AssertHolds(inputs.Combined());
    }

    [Fact]
    public void The_search_for_an_index_counts_as_a_plain_loop_does() =>
        Gen.Select(Gen.OneOf(Gen.Int[0, 60], Gen.Int[int.MaxValue - 9, int.MaxValue]).ArrayUnique[0, 40], Gen.Int[0, 9]).Holds(c =>
        {
            int[] indices = [.. c.Item1.Order()];
            foreach (int index in indices.Append(0).Append(int.MaxValue).Append(7 * c.Item2))
                Assert.Equal(indices.Count(other => other < index), new Entries<int>(indices, indices).CountBelow(index));
        });

    private static void Check(int operands, int dimension, double density, bool hasDense, int seed)
    {
        var random = new Random(seed);
        float[][] values = [.. Enumerable.Range(0, operands).Select(_ => Draw(random.NextDouble() * density))];
        int denseOperand = hasDense ? random.Next(operands) : -1;
        SparseVector<float>[] vectors = [.. values.Select((mine, operand) =>
            operand == denseOperand ? SparseVector.CreateDense<float>(mine) : SparseVector.FromNonZeros<float>(mine))];
        using var parts = PartList<float>.Of(vectors);
        var pool = new BufferPool(1 << 26);
        using (var sum = new SparseVector<float>(Sum(parts, pool, random)))
            Assert.True(PlainSum(0, operands).SequenceEqual(sum.ToArray()));
        Assert.Equal(0, pool.Outstanding);
        Array.ForEach(vectors, vector => vector.Dispose());

        float[] Draw(double share) =>
            [.. Enumerable.Range(0, dimension).Select(_ => random.NextDouble() < share ? random.NextSingle() - 0.5f : 0)];

        float[] PlainSum(int first, int end)
        {
            if (end - first == 1)
                return values[first];
            int middle = new RankTree(operands).Middle(first, end);
            return [.. PlainSum(first, middle).Zip(PlainSum(middle, end), (left, right) => left + right)];
        }
    }

    /// <summary>Supplies each operand in pieces of random widths.</summary>
    private static Part<float> Sum(PartList<float> parts, BufferPool pool, Random random)
    {
        int dimension = parts[0].Width;
        using var sum = new TiledSum<float>(Reduction.Sum.For<float>(), parts.Count, 0, dimension, pool);
        parts.ForEach(part => sum.Expect(part.Count, part.IsDense));
        while (!sum.IsComplete)
        {
            foreach (int operand in Enumerable.Range(0, parts.Count).Where(sum.Lacks))
                sum.Supply(operand, parts[operand].Slice(sum.Position, Math.Min(dimension, sum.Position + 1 + random.Next(dimension))));
            sum.Advance();
        }

        return sum.Result();
    }
}
