using System.Globalization;
using SparCml.Actors;
using SparCml.Actors.Membership;
using Xunit.Abstractions;

namespace SparCml.Tests.Membership;

/// <summary>The real membership machines, heartbeats and engines, in virtual time.</summary>
public sealed class SimulatedMembershipTests(ITestOutputHelper output)
{
    /// <summary>Set <c>SIMULATION_RUNS=100000</c> for the long run, and <c>SIMULATION_FIRST_SEED</c> to begin elsewhere.</summary>
    [Fact]
    public void No_storm_of_faults_gives_two_groups_a_wrong_sum_or_a_leak_and_a_majority_always_goes_on()
    {
        int first = Variable("SIMULATION_FIRST_SEED", 0);
        int runs = Variable("SIMULATION_RUNS", 1500);
        int wentOn = 0;
        long generations = 0;
        var failures = new List<string>();
        for (int seed = first; seed < first + runs; seed++)
        {
            var run = new RandomRun(seed);
            try
            {
                failures.AddRange(run.Run().Take(1)
                    .Select(objection => $"seed {seed}: {objection}\n  {string.Join("\n  ", run.World.Timeline.Take(60))}"));
            }
            catch (Exception e)
            {
                failures.Add($"seed {seed}: {e}");
            }

            wentOn += run.WentOn ? 1 : 0;
            generations += run.World.Referee.Generations;
        }

        output.WriteLine($"{runs} runs formed {generations} generations, and {wentOn} ended with a group going on.");
        Assert.True(failures.Count == 0, $"{failures.Count} of {runs} runs failed:\n{string.Join('\n', failures.Take(5))}");
        Assert.True(runs < 100 || (wentOn > runs / 2 && wentOn < runs && generations > 2 * runs), "The runs do not test both outcomes.");
    }

    [Theory]
    [InlineData(1, new[] { 0, 3 }, new[] { 1, 2 })]
    [InlineData(2, new[] { 2, 3, 4 }, new[] { 0, 1 })]
    [InlineData(4, new[] { 2, 3, 4, 5, 6 }, new[] { 0, 1 })]
    public void Nodes_that_wait_have_no_say_in_a_split_and_found_no_group(int waiting, int[] cutOff, int[] goOn) => ForEachSeed(seed =>
    {
        World world = Found(seed, ranks: 3, hosts: 3 + waiting);
        world.TakesInNewcomers = false;
        Node[] nodes = [.. world.Live, .. Enumerable.Range(3, waiting).Select(host => world.Start(host))];
        Assert.True(world.RunUntil(world.Now + 5, () => nodes[3..].All(node => node.Machine.Phase == NodePhase.Waiting)));
        Cut(world, cutOff);
        world.RunUntil(world.Now + 60);
        Assert.Equal(goOn, world.Live.Where(node => node.Machine.Phase == NodePhase.Running).Select(node => node.Host));
        return world;
    });

    [Fact]
    public void A_reset_connection_costs_no_rank_its_place() => ForEachSeed(seed =>
    {
        World world = Found(seed, ranks: 2 + (seed % 4));
        Wire[] wires = [.. world.Wires.Values.Where(wire => wire.IsInUse)];
        wires[seed % wires.Length].Reset();
        Assert.True(world.RunUntil(world.Now + 30, () => world.Live.All(node => node.Machine.Roster!.Generation == 2)));
        Assert.Equal(world.Ranks, world.Referee.Latest!.Size);
        return world;
    });

    [Fact]
    public void A_group_shrinks_to_one_rank_by_kills_that_spare_the_lowest_address() => ForEachSeed(seed =>
    {
        World world = Found(seed, ranks: 5);
        foreach (Node victim in world.Live.OrderByDescending(node => node.Machine.Self.Address.Port).Take(4).ToList())
        {
            victim.Kill();
            Assert.True(world.RunUntil(world.Now + 30, () => world.Live.All(node => node.Machine.Roster!.Size == world.Live.Count())));
        }

        return world;
    });

    [Fact]
    public void On_one_machine_any_one_rank_outlives_kills_of_all_the_others_at_once() => ForEachSeed(seed =>
    {
        World world = Found(seed, ranks: 5, hostsOfMachine: 5);
        Node last = world.Running[seed % 5]!;
        foreach (Node victim in world.Live.Except([last]).ToList())
            victim.Kill();
        Assert.True(world.RunUntil(world.Now + 30, () => last.Machine is { Phase: NodePhase.Running, Roster.Size: 1 }));
        return world;
    });

    [Fact]
    public void Fresh_nodes_beside_a_seed_that_is_cut_off_found_a_second_group() => ForEachSeed(seed =>
    {
        World world = Found(seed, ranks: 2, hosts: 4);
        Cut(world, [0, 1]);
        world.RunUntil(world.Now + 15);
        Node[] fresh = [world.Start(2), world.Start(3)];
        Assert.True(world.RunUntil(world.Now + 30, () => world.Live.All(node => node.Machine.Phase == NodePhase.Running)));
        Assert.Equal(2, world.Live.DistinctBy(node => node.Machine.Roster!.Group).Count());
        Assert.Equal(fresh[0].Machine.Roster!.Group, fresh[1].Machine.Roster!.Group);
        return world;
    });

    [Fact]
    public void A_node_that_has_heard_the_group_founds_no_second_one_however_long_it_is_cut_off() => ForEachSeed(seed =>
    {
        World world = Found(seed, ranks: 2, hosts: 4);
        world.TakesInNewcomers = false;
        Node waiting = world.Start(2);
        Assert.True(world.RunUntil(world.Now + 5, () => waiting.Machine.Phase == NodePhase.Waiting));
        Cut(world, [0, 1]);
        world.RunUntil(world.Now + 15);
        world.Start(3);
        world.RunUntil(world.Now + 60);
        Assert.Equal(NodePhase.Waiting, waiting.Machine.Phase);
        return world;
    });

    [Fact]
    public void Ranks_that_leave_in_good_order_need_not_leave_a_majority_behind() => ForEachSeed(seed =>
    {
        World world = Found(seed, ranks: 5);
        Node last = world.Running[seed % 5]!;
        foreach (Node leaver in world.Live.Except([last]).ToList())
            world.After(world.Random.NextDouble(), leaver.Leave);
        Assert.True(world.RunUntil(world.Now + 30, () => last.Machine is { Phase: NodePhase.Running, Roster.Size: 1 }));
        return world;
    });

    [Fact]
    public void The_last_of_three_ranks_gives_up_after_two_kills_and_their_successors_found_a_new_group() => ForEachSeed(seed =>
    {
        World world = Found(seed, ranks: 3);
        Node last = world.Running[2]!;
        world.Running[0]!.Kill();
        world.Running[1]!.Kill();
        Assert.True(world.RunUntil(world.Now + 30, () => last.IsDead));
        Assert.EndsWith("no longer listened.", Assert.IsType<RankLostException>(last.Error).Message);

        Node[] next = [.. Enumerable.Range(0, 3).Select(host => world.Start(host))];
        Assert.True(world.RunUntil(world.Now + 30, () => next.All(node => node.Machine.Phase == NodePhase.Running)));
        return world;
    });

    [Fact]
    public void A_newcomer_whose_data_port_is_blocked_costs_the_group_no_rank_and_ever_fewer_regroups() => ForEachSeed(seed =>
    {
        World world = Found(seed, ranks: 1 + (seed % 3), hosts: 4);
        world.DataCuts.AddRange(Enumerable.Range(0, 3).Select(host => (3, host)));
        Node newcomer = world.Start(3);
        world.RunUntil(world.Now + 120);
        Assert.Equal((NodePhase.Waiting, world.Ranks), (newcomer.Machine.Phase, world.Referee.Latest!.Size));
        Assert.InRange(world.Referee.Generations, 2, 10);
        return world;
    });

    [Fact]
    public void The_largest_group_forms_and_goes_on_without_its_first_rank_in_a_few_messages_a_node()
    {
        const int Size = Settings.MaxRanks;
        var world = new World(seed: 0, hosts: Size, ranks: Size) { CarriesData = false };
        Node[] nodes = [.. Enumerable.Range(0, Size).Select(host => world.Start(host))];
        Assert.True(world.RunUntil(30, () => nodes.All(node => node.Machine.Phase == NodePhase.Running)));

        Node first = nodes.Single(node => node.Machine.Roster!.RankOf(node.Machine.Self) == 0);
        first.Kill();
        foreach (Node node in world.Live)
            node.Regroup(new Dictionary<int, Actors.Ranks.Parting> { [0] = Actors.Ranks.Parting.Closed });
        Assert.True(world.RunUntil(60, () => world.Live.All(node => node.Machine is { Phase: NodePhase.Running, Roster.Size: Size - 1 })));
        output.WriteLine($"{world.ControlMessages / Size} control messages a node, in {world.Now:0.0} virtual seconds.");
        Assert.InRange(world.ControlMessages, Size, 100 * Size);
    }

    private static int Variable(string name, int otherwise) =>
        Environment.GetEnvironmentVariable(name) is { } text ? int.Parse(text, CultureInfo.InvariantCulture) : otherwise;

    private static void ForEachSeed(Func<int, World> scenario) =>
        Assert.All(Enumerable.Range(0, 40), seed => Assert.Empty(scenario(seed).Referee.Objections));

    private static World Found(int seed, int ranks, int? hosts = null, int hostsOfMachine = 1)
    {
        var world = new World(seed, hosts ?? ranks, ranks) { HostsOfMachine = hostsOfMachine };
        for (int host = 0; host < ranks; host++)
            world.Start(host);
        Assert.True(world.RunUntil(10, () => world.Referee.LastSumStartedAt > 0));
        return world;
    }

    private static void Cut(World world, int[] side)
    {
        foreach (int inside in side)
        {
            foreach (int outside in Enumerable.Range(0, world.SeedHost + 1).Except(side))
                world.Cuts.AddRange([(inside, outside), (outside, inside)]);
        }
    }
}
