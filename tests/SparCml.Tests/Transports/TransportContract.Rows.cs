using SparCml.Numerics;

namespace SparCml.Tests.Transports;

// Rows of a table.
public abstract partial class TransportContract
{
    [Theory]
    [InlineData(2)]
    [InlineData(5)]
    public async Task Rows_sum_as_in_a_plain_loop(int mostRanks)
    {
        int ranks = Math.Min(mostRanks, groups.Size);
        using Tables<float> floats = Tables.Of<float>(Shape.Random, ranks, height: 100_000_000, rowLength: 65, count: 1500);
        using Tables<Half> halves = Tables.Of<Half>(Shape.Unequal, ranks, height: 500, rowLength: 7, count: 900);
        using Tables<BFloat16> full = Tables.Of<BFloat16>(Shape.Full, ranks, height: 300, rowLength: 16, count: 0);
        // The second call of each has a plan.
        for (int call = 0; call < 2; call++)
        {
            floats.AssertSummed(await groups[ranks].OnAll(rank => rank.AllReduceRowsAsync(floats[rank.Rank])));
            halves.AssertSummed(await groups[ranks].OnAll(rank => rank.AllReduceRowsAsync(halves[rank.Rank])));
            RowVector<BFloat16>[][] twice =
                await groups[ranks].OnAll(rank => Task.WhenAll(rank.AllReduceTables([full[rank.Rank], full[rank.Rank]])));
            full.AssertSummed(twice.SelectMany(sums => sums));
            RowVector<float>[][] groupedUnlike = await groups[ranks].OnAll(rank => Task.WhenAll(rank.Rank == 0
                ? [rank.AllReduceRowsAsync(floats[0]), .. rank.AllReduceTables([floats[0], floats[0]])]
                : rank.AllReduceTables([floats[rank.Rank], floats[rank.Rank], floats[rank.Rank]])));
            floats.AssertSummed(groupedUnlike.SelectMany(sums => sums));
        }
    }

    [Fact]
    public Task Ranks_that_disagree_on_a_tables_shape_get_an_error_with_both() => groups[2].OnAll(async rank =>
    {
        using RowVector<float> mine = rank.Rank == 0 ? RowVector.Empty<float>(6, 2) : RowVector.Empty<float>(4, 3);
        Exception error = await Assert.ThrowsAsync<CollectiveMismatchException>(() => rank.AllReduceRowsAsync(mine));
        Assert.Matches("6 rows of 2.*4 rows of 3", error.Message);
    });
}
