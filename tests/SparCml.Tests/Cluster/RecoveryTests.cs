using Akka.Actor;
using Akka.Configuration;
using SparCml.Cli.Launch;

namespace SparCml.Tests.Cluster;

/// <summary>Real nodes on loopback, whose connections pass through relays that the test breaks.</summary>
public sealed class RecoveryTests
{
    private const int Unlimited = int.MaxValue;

    [Theory]
    [InlineData("tcp", 2)]
    [InlineData("tcp", 3)]
    [InlineData("tls", 3)]
    [InlineData("akka", 2)]
    public async Task After_a_reset_of_the_oldest_nodes_connections_the_group_goes_on_whole(string transport, int size)
    {
        await using SlowGroup group = await SlowGroup.StartAsync(transport, size, Unlimited);
        // With Akka.Remote, either node may have made the connection.
        (transport == "akka" ? group.Relays : group.Relays[..1]).ForEach(relay => relay.Reset());
        await group.Ranks.OnAll(rank => Assert.ThrowsAsync<RankLostException>(() => BarrierUntilLostAsync(rank)));

        Assert.All(await group.Ranks.OnAll(rank => rank.RegroupAsync()), change => Assert.Empty(change.LostRanks));
        await AssertSumsAsync(group.Ranks);
    }

    [Fact]
    public async Task If_one_connection_cannot_be_made_again_the_group_goes_on_without_one_of_its_ends()
    {
        await using SlowGroup group = await SlowGroup.StartAsync("tcp", ranks: 3, Unlimited);
        // Only rank 2 calls rank 1.
        group.Relays[1].Rejects = true;
        group.Relays[1].Reset();
        await group.Ranks.OnAll(rank => Assert.ThrowsAsync<RankLostException>(() => BarrierUntilLostAsync(rank)));

        Task<GroupChange>[] regroups = [.. group.Ranks.Select(rank => rank.RegroupAsync())];
        Assert.StartsWith(
            "The group has gone on without this rank", (await Assert.ThrowsAsync<RankLostException>(regroups[2].Soon)).Message);
        Assert.All(await Task.WhenAll(regroups[..2]).Soon(), change => Assert.Equal([2], change.LostRanks));
        await AssertSumsAsync(group.Ranks[..2]);
    }

    [Fact]
    public async Task Data_ports_that_answer_late_are_dialled_side_by_side_and_waited_for_past_the_failure_timeout()
    {
        int[] ports = [Launcher.FreePort(), Launcher.FreePort()];
        using Relay first = new(ports[0]), second = new(ports[1]);
        first.Stall();
        second.Stall();
        await using var cluster = new TestCluster(3, "sparcml { transport = tcp, failure-timeout = 2s }");
        Task<Communicator[]> joined = Task.WhenAll(
            cluster.Join(0, $"sparcml {{ data-port = {ports[0]}, advertised-data-port = {first.Port} }}"),
            cluster.Join(1, $"sparcml {{ data-port = {ports[1]}, advertised-data-port = {second.Port} }}"),
            cluster.Join(2));

        // Rank 2 calls both, though neither has answered.
        await Eventually.True(() => (first.Connections >= 2 && second.Connections >= 1) || joined.IsCompleted);
        await Task.WhenAny(joined, Task.Delay(TimeSpan.FromSeconds(6)));
        first.Resume();
        second.Resume();
        await AssertSumsAsync(await joined.Soon());
    }

    [Fact]
    public async Task A_data_port_that_never_answers_is_named_at_the_deadline()
    {
        using var relay = new Relay(Launcher.FreePort()) { Rejects = true };
        await using var cluster = new TestCluster(2, "sparcml.transport = tcp");
        _ = cluster.Join(0, $"sparcml.advertised-data-port = {relay.Port}");
        Exception error = await Assert.ThrowsAsync<CollectiveTimeoutException>(cluster.Join(1, "sparcml.join-timeout = 10s").Soon);
        Assert.Contains($"could not reach the data port of rank 0 at 127.0.0.1:{relay.Port}", error.Message);
    }

    [Fact]
    public async Task Ranks_with_different_failure_timeouts_keep_each_other_and_each_keeps_its_own()
    {
        int port = Launcher.FreePort();
        using var relay = new Relay(port);
        await using var cluster = new TestCluster(2, "sparcml.transport = tcp");
        Communicator[] ranks = await Task.WhenAll(
            cluster.Join(0, $"sparcml {{ failure-timeout = 2s, data-port = {port}, advertised-data-port = {relay.Port} }}"),
            cluster.Join(1, "sparcml.failure-timeout = 60s")).Soon();

        var twiceTheShorter = new CollectiveOptions { Name = "idle", Timeout = TimeSpan.FromSeconds(4) };
        await Assert.ThrowsAsync<CollectiveTimeoutException>(ranks[0].BarrierAsync(twiceTheShorter).Soon);
        await AssertSumsAsync(ranks);
        relay.Stall();
        Assert.Contains("silent for 2 s", (await Assert.ThrowsAsync<RankLostException>(ranks[0].BarrierAsync().Soon)).Message);
        relay.Resume();
    }

    [Theory]
    [InlineData("auto")]
    [InlineData("akka")]
    public async Task A_cancelled_join_no_longer_counts_and_its_actor_system_may_join_later(string transport)
    {
        await using var cluster = new TestCluster(2, $"sparcml.transport = {transport}");
        Communicator[] ranks = await cluster.JoinAll();
        var system = ActorSystem.Create("sparcml", ConfigurationFactory.ParseString($$"""
            sparcml { ranks = 2, transport = {{transport}} }
            akka { loglevel = off, stdout-loglevel = off, actor.provider = cluster }
            akka.remote.dot-netty.tcp { hostname = "127.0.0.1", port = 0 }
            akka.cluster { roles = [sparcml], seed-nodes = ["akka.tcp://sparcml@127.0.0.1:{{cluster.SeedPort}}"] }
            """));
        try
        {
            await Eventually.True(() => Akka.Cluster.Cluster.Get(system).SelfMember.Status == Akka.Cluster.MemberStatus.Up);
            await ranks.OnAll(rank => rank.RegroupAsync());
            Assert.All(ranks, rank => Assert.Equal(0, rank.WaitingNodes));

            var options = new JoinOptions { ActorSystem = system };
            using var cancellation = new CancellationTokenSource();
            Task<Communicator> cancelled = Communicator.JoinAsync(options, cancellation.Token);
            await Eventually.True(() => ranks.All(rank => rank.WaitingNodes == 1));
            await Assert.ThrowsAsync<InvalidOperationException>(() => Communicator.JoinAsync(options));
            await cancellation.CancelAsync();
            await Assert.ThrowsAnyAsync<OperationCanceledException>(cancelled.Soon);
            await Eventually.True(() => ranks.All(rank => rank.WaitingNodes == 0));

            for (int stay = 0; stay < 2; stay++)
            {
                Task<Communicator> later = Communicator.JoinAsync(options);
                await Eventually.True(() => ranks.All(rank => rank.WaitingNodes == 1));
                while (ranks[0].Size == 2)
                    await ranks.OnAll(rank => rank.RegroupAsync());
                await using (Communicator newcomer = await later.Soon())
                    await AssertSumsAsync([.. ranks, newcomer]);
                await ranks.OnAll(rank => rank.RegroupAsync());
            }
        }
        finally
        {
            await system.Terminate();
        }
    }

    [Theory]
    [InlineData("sparcml.job-id = other", "It belongs to job 'other', but 127.0.0.1:")]
    [InlineData("sparcml.job-id = \"\"", "to job 'ours' (sparcml.job-id).")]
    [InlineData("sparcml.transport = tcp", "sparcml.transport = tcp, but")]
    [InlineData("sparcml.token = wrong", "Its sparcml.token is not the group's.")]
    public async Task A_node_of_another_job_is_refused_by_a_half_started_group_and_by_a_running_one(string stranger, string reason)
    {
        await using var cluster = new TestCluster(2, "sparcml.job-id = ours");
        Task<Communicator> first = cluster.Join(0);
        Assert.Contains(reason, (await Assert.ThrowsAsync<CollectiveException>(cluster.Join(1, stranger).Soon)).Message);

        Communicator[] ranks = await Task.WhenAll(first, cluster.Join(1)).Soon();
        Assert.Contains(reason, (await Assert.ThrowsAsync<CollectiveException>(cluster.Join(null, stranger).Soon)).Message);
        Assert.All(ranks, rank => Assert.Equal(0, rank.WaitingNodes));
        await AssertSumsAsync(ranks);
    }

    [Theory]
    [InlineData("SLURM_JOB_ID=41", "41")]
    [InlineData("SLURM_JOB_ID=41 TORCHELASTIC_RUN_ID=run", "run")]
    [InlineData("SLURM_JOB_ID=41 TORCHELASTIC_RUN_ID=none", "41")]
    [InlineData("PBS_JOBID=7.head", "7.head")]
    [InlineData("TORCHELASTIC_RUN_ID=none", "")]
    [InlineData("SLURM_JOB_ID=41 SPARCML_JOB_ID=mine", "mine")]
    public void A_job_takes_its_schedulers_id_unless_it_is_given_one(string variables, string expected)
    {
        Dictionary<string, string> environment =
            variables.Split(' ').Select(pair => pair.Split('=')).ToDictionary(pair => pair[0], pair => pair[1]);
        Assert.Equal(expected, Actors.Settings.Load(null, environment.GetValueOrDefault).JobId);
    }

    [Fact]
    public async Task A_control_port_that_another_node_holds_is_an_error_that_names_it()
    {
        await using var cluster = new TestCluster(1);
        await cluster.JoinAll();
        Exception error = await Assert.ThrowsAsync<ConfigurationException>(cluster.Join(0).Soon);
        Assert.StartsWith($"The control port cannot listen on 127.0.0.1:{cluster.SeedPort} ", error.Message);
    }

    [Fact]
    public async Task The_last_rank_goes_on_after_the_others_have_left_in_good_order()
    {
        await using var cluster = new TestCluster(3);
        Communicator[] ranks = await cluster.JoinAll();
        await ranks[0].DisposeAsync();
        // Rank 1 leaves after rank 2 has closed their data connection, so its goodbye has to go another way.
        Task<GroupChange> alone = ranks[2].RegroupAsync();
        await Assert.ThrowsAsync<RankLostException>(ranks[1].BarrierAsync().Soon);
        await ranks[2].Handle.Stopped.Soon();
        await ranks[1].DisposeAsync();
        Assert.Equal([0, 1], (await alone.Soon()).LostRanks);
    }

    private static async Task BarrierUntilLostAsync(Communicator rank)
    {
        for (int call = 0; call < 10_000; call++)
            await rank.BarrierAsync();
    }

    private static async Task AssertSumsAsync(Communicator[] ranks)
    {
        int[][] values = [.. ranks.Select(rank => new[] { 1 << rank.Rank })];
        await ranks.OnAll(rank => rank.AllReduceInPlaceAsync<int>(values[Array.IndexOf(ranks, rank)]));
        Assert.All(values, sum => Assert.Equal([(1 << ranks.Length) - 1], sum));
    }
}
