using CsCheck;
using SparCml.Actors.Collectives;
using SparCml.Actors.Transports;

namespace SparCml.Tests.Collectives;

/// <summary>Calls on tables that share their messages, in the simulator. A layout gives each rank's host.</summary>
public sealed class JointCallTests
{
    private static readonly Gen<int[]> s_layouts = Gen.Int[1, 3].SelectMany(hosts => Gen.Int[0, hosts - 1].Array[2, 6]);

    [Fact]
    public void Tables_that_all_ranks_pass_together_take_the_messages_of_one()
    {
        Tables<float>[] tables = [.. Enumerable.Range(1, 26).Select(table => Tables.Of<float>(Shape.Random, 3, 9 * table, 8, 20, table))];
        var options = new CollectiveOptions { Algorithm = Algorithm.SplitAllgather };
        using Simulation simulation = Simulated.Hosts([0, 1, 2]);
        int messages = 0;
        simulation.OnSend = (_, _, _, _) => messages++;
        tables[25].AssertSummed(simulation.All(3, (factory, rank) => factory.AllReduceRows(tables[25][rank]), options));
        int ofOne = messages;

        Task<RowVector<float>>[][] sums = [.. Enumerable.Range(0, 3).Select(rank => Submit(simulation, rank, tables, options))];
        simulation.Run();
        Assert.Equal(ofOne, messages - ofOne);
        foreach ((int place, Tables<float> table) in tables.Index())
        {
            table.AssertSummed(sums.Select(ofRank => ofRank[place].GetAwaiter().GetResult()));
            table.Dispose();
        }
    }

    [Fact]
    public void However_each_rank_groups_its_tables_a_call_gives_its_own_sum_or_names_the_rank_that_crashed() =>
        Gen.Select(s_layouts, Gen.Enum<Algorithm>(), Gen.Bool, Gen.Int).Holds(c =>
        {
            (int[] layout, Algorithm algorithm, bool crashes, int seed) = c;
            var random = new Random(seed);
            var options = new CollectiveOptions { Algorithm = random.Next(2) == 0 ? algorithm : Algorithm.Auto };
            Tables<float>[] kinds = [.. Enumerable.Range(0, 3).Select(kind => Tables.Of<float>(
                Shape.Random, layout.Length, random.GetItems([40, 3000, int.MaxValue / 3], 1)[0], rowLength: kind == 0 ? 5 : 16,
                count: random.GetItems([3, 30, 400], 1)[0], seed + kind))];
            Tables<float>[] tables = random.GetItems([kinds[0], kinds[1], kinds[1], kinds[2], kinds[2]], 24);
            var simulation = new Simulation(layout, new Network(LinkCosts.SharedMemory, Simulated.Gigabit) { SharesMemory = true }, seed)
            {
                JitterSeconds = 1e-4,
            };
            int victim = crashes ? random.Next(layout.Length) : -1;
            if (crashes)
                simulation.Crash(victim, random.NextDouble() * 10e-3);

            List<Task<RowVector<float>>>[] sums =
                [.. layout.Select((_, rank) => SubmitInBursts(simulation, rank, tables, options, random))];
            double seconds = simulation.Run();
            // A call that stands still for a second is asked about, which would hide a rank that was not told to disband.
            Assert.InRange(seconds, 0, 0.9);
            ILookup<Tables<float>, RowVector<float>> results = sums.SelectMany(ofRank => ofRank.Zip(tables))
                .Where(call => call.First.Exception?.InnerException is not RankLostException { Ranks: [var lost] } || lost != victim)
                .ToLookup(call => call.Second, call => call.First.GetAwaiter().GetResult());
            Array.ForEach(kinds, kind => kind.AssertSummed(results[kind]));
            simulation.Dispose();
            Array.ForEach(kinds, kind => kind.Dispose());
            Assert.Equal(0, simulation.Pool.Outstanding);
        }, 200);

    [Fact]
    public void Ranks_that_disagree_on_one_table_are_told_which_and_get_the_other_sums()
    {
        using Tables<float> agreed = Tables.Of<float>(Shape.Random, 3, height: 50, rowLength: 2, count: 9);
        using Tables<float> taller = Tables.Of<float>(Shape.Random, 3, height: 51, rowLength: 2, count: 9);
        using Simulation simulation = Simulated.Hosts([0, 0, 1]);
        Task<RowVector<float>>[][] sums =
            [.. Enumerable.Range(0, 3).Select(rank => Submit(simulation, rank, [agreed, rank == 1 ? taller : agreed, agreed]))];
        simulation.Run();
        agreed.AssertSummed(sums.SelectMany(ofRank => ofRank.Where((_, place) => place != 1)).Select(sum => sum.GetAwaiter().GetResult()));
        foreach (Task<RowVector<float>>[] ofRank in sums)
        {
            string message = Assert.IsType<CollectiveMismatchException>(ofRank[1].Exception?.InnerException).Message;
            Assert.Matches("5[01] rows of 2.*5[01] rows of 2", message);
        }
    }

    [Fact]
    public async Task A_cancelled_joint_call_fails_each_of_its_members_on_a_rank_that_makes_them_later()
    {
        await using LocalGroup group = await LocalGroup.StartAsync(2);
        using RowVector<float> rows = RowVector.Create<float>(height: 9, rowLength: 1, [4], [1]);
        using var cancellation = new CancellationTokenSource();
        IReadOnlyList<Task<RowVector<float>>> joint = group[0].AllReduceTables([rows, rows, rows], cancellationToken: cancellation.Token);
        await cancellation.CancelAsync();
        foreach (Task<RowVector<float>> member in joint)
        {
            await Assert.ThrowsAnyAsync<OperationCanceledException>(member.Soon);
            Exception error = await Assert.ThrowsAnyAsync<CollectiveException>(group[1].AllReduceRowsAsync(rows).Soon);
            Assert.Contains("Rank 0 cancelled", error.Message);
        }

        Assert.All(await group.OnAll(rank => rank.AllReduceRowsAsync(rows)), sum => Assert.Equal([2], sum.Values.ToArray()));
    }

    /// <summary>Most bursts end at every sixth table, as on the other ranks.</summary>
    private static List<Task<RowVector<float>>> SubmitInBursts(
        Simulation simulation, int rank, Tables<float>[] tables, CollectiveOptions options, Random random)
    {
        List<Task<RowVector<float>>> sums = [];
        for (double delaySeconds = 0; sums.Count < tables.Length; delaySeconds += 1e-6 + (random.NextDouble() * 2e-3))
        {
            int count = random.Next(6) == 0 ? random.Next(1, 9) : 6 - (sums.Count % 6);
            sums.AddRange(Submit(simulation, rank, [.. tables.Skip(sums.Count).Take(count)], options, delaySeconds));
        }

        return sums;
    }

    private static Task<RowVector<float>>[] Submit(
        Simulation simulation, int rank, Tables<float>[] tables, CollectiveOptions? options = null, double delaySeconds = 0)
    {
        (List<Collective> calls, Task<RowVector<float>>[] sums) =
            simulation.Factory(rank, options).AllReduceTables([.. tables.Select(table => table[rank])]);
        calls.ForEach(call => simulation.Start(rank, call, delaySeconds));
        return sums;
    }
}
