using SparCml.Testing;

namespace SparCml.Tests.Collectives;

/// <summary>What a program can learn of its group without any internals.</summary>
public sealed class ReportTests
{
    [Fact]
    public async Task A_rank_says_which_algorithm_ran_and_on_what()
    {
        await using LocalGroup group = await LocalGroup.StartAsync(4, new JoinOptions { Config = "sparcml.link = 8gbit" });
        using SparseVector<int> input = SparseVector.Create<int>(100, [3], [1]);
        Assert.Equal(Algorithm.Auto, group[0].LastAlgorithm);
        await group.OnAll(rank => rank.AllReduceAsync(input));
        Assert.All(group, rank => Assert.Equal(Algorithm.RecursiveDoubling, rank.LastAlgorithm));

        // A ring cannot keep rank order.
        var ordered = new CollectiveOptions { Algorithm = Algorithm.Ring, Reduction = Reduction.Create<int>("last", 0, (_, last) => last) };
        await group.OnAll(rank => rank.AllReduceAsync(input, ordered));
        Assert.Equal(Algorithm.SplitAllgather, group[0].LastAlgorithm);
        Assert.Equal(("in-process", false), (group[0].Transport, group[0].FarLink.IsMeasured));
        Assert.Equal(1e9, group[0].FarLink.BytesPerSecond, tolerance: 1);
        Assert.Single(group.Select(rank => rank.GroupId).Distinct());
    }

    [Fact]
    public async Task Ranks_on_different_machines_report_the_same_measured_link()
    {
        await using var cluster = new TestCluster(2);
        Communicator[] ranks = await Task.WhenAll(cluster.Join(0, "sparcml.machine = a"), cluster.Join(1, "sparcml.machine = b")).Soon();
        LinkReport link = Assert.Single(ranks.Select(rank => rank.FarLink).Distinct());
        Assert.Equal(("tcp", true), (ranks[0].Transport, link.IsMeasured));
        Assert.True(link.LatencySeconds > 0 && double.IsFinite(link.BytesPerSecond), $"{link}");
    }

    [Theory]
    [InlineData("sparcml.link = 10gbit")]
    [InlineData("sparcml.region-mib = 0")]
    public async Task If_one_rank_of_a_host_is_paced_or_has_no_region_all_do_without_one(string setting)
    {
        await using var cluster = new TestCluster(3);
        Communicator[] ranks = await Task.WhenAll(cluster.Join(0), cluster.Join(1, setting), cluster.Join(2)).Soon();
        using Inputs<float> inputs = Inputs.Of<float>(Shape.Random, 3, 1 << 20, 20_000);
        SparseVector<float>[] vectors = [inputs[0], inputs[1], inputs[2]];
        await ranks.OnAll(rank => rank.BarrierAsync());
        (await ranks.OnAll(rank => rank.AllReduceAsync(vectors[rank.Rank]))).Agreed().AssertHolds(inputs.Combined());
        Assert.All(ranks, rank => Assert.Equal(Algorithm.RecursiveHalving, rank.LastAlgorithm));
    }

    [Fact]
    public void Variables_count_before_the_configuration()
    {
        JoinSettings settings = new JoinOptions
        {
            Config = "sparcml { ranks = 3, transport = tcp }",
            Variables = new Dictionary<string, string> { ["SPARCML_RANKS"] = "5", ["SPARCML_SEED_NODES"] = "127.0.0.1:1" },
        }.ReadSettings();
        Assert.Equal((5, "tcp", true, null), (settings.Ranks, settings.Transport, settings.IsClustered, settings.MpiRank));
    }

    [Fact]
    public void A_simulated_group_takes_as_long_as_its_link_needs_for_the_bytes()
    {
        using Inputs<float> inputs = Inputs.Of<float>(Shape.Random, 2, 1 << 20, 10_000);
        using var group = new SimulatedGroup(2, bitsPerSecond: 8e6, latencySeconds: 1e-3);
        SimulatedRound round = group.AllReduce([inputs[0], inputs[1]]);
        round.Results.Agreed().AssertHolds(inputs.Combined());
        Assert.InRange(round.Seconds - (round.BytesSent / 1e6), 1e-3, 1.2e-3);
    }

    [Fact]
    public async Task Blocks_of_the_wrong_size_are_refused_at_once()
    {
        await using LocalGroup group = await LocalGroup.StartAsync(2);
        Communicator rank = group[0];
        (Action Call, string Text)[] refused =
        [
            (() => rank.AllGatherDenseAsync<int>(new int[3], new int[5]), "2 inputs of 3 make 6"),
            (() => rank.AllToAllAsync<int>(new int[3], new int[3]), "do not make equal blocks for 2 ranks"),
            (() => rank.AllToAllAsync<int>(new int[4], new int[2]), "holds 2 values, but the input 4"),
            (() => rank.AllToAllBytesAsync([default]), "1 blocks for 2 ranks"),
            (() => rank.BroadcastBytesAsync(default, root: 2), "The root is 2"),
            (() => rank.AllGatherBytesAsync(default, new() { Compression = Compression.BFloat16 }), "takes no compression"),
        ];
        Assert.All(refused, each => Assert.Contains(each.Text, Assert.ThrowsAny<ArgumentException>(each.Call).Message));
    }
}
