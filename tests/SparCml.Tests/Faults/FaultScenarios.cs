using Akka.Actor;
using Akka.TestKit.Xunit2;
using SparCml.Testing;

namespace SparCml.Tests.Faults;

public sealed class FaultScenarios : TestKit
{
    private readonly FaultyNetwork _network = new();

    public static TheoryData<Algorithm, string> Phases => new()
    {
        { Algorithm.RecursiveDoubling, "FoldPart" }, { Algorithm.RecursiveDoubling, "DoublingStep" },
        { Algorithm.Auto, "SplitPart" }, { Algorithm.Auto, "PlaceStep" },
        { Algorithm.SplitAllgather, "SplitPart" }, { Algorithm.SplitAllgather, "GatheredPart" },
        { Algorithm.SplitDense, "SplitPart" }, { Algorithm.SplitDense, "DenseSwitch" }, { Algorithm.SplitDense, "GatheredPart" },
        { Algorithm.RecursiveHalving, "FoldPart" }, { Algorithm.RecursiveHalving, "HalvingStep" },
        { Algorithm.RecursiveHalving, "GatheredPart" },
        { Algorithm.Dense, "FoldPart" }, { Algorithm.Dense, "HalvingStep" }, { Algorithm.Dense, "GatheredPart" },
        { Algorithm.Ring, "RingStep" }, { Algorithm.Ring, "GatheredPart" }, { Algorithm.DenseRing, "RingStep" },
        { Algorithm.DenseRing, "GatheredPart" },
    };

    [Theory]
    [MemberData(nameof(Phases))]
    public async Task A_loss_in_any_phase_is_named_and_the_survivors_go_on(Algorithm algorithm, string phase)
    {
        await using LocalGroup group = await Start(5);
        using Inputs<float> inputs = Inputs.Of<float>(Shape.Random, 5, 50_000, 100);
        using (_network.Watch(sent => { if (sent.From == 0 && sent.Type == phase) _network.Kill(0); }))
        {
            foreach (Communicator rank in group.Skip(1))
                _ = rank.AllReduceAsync(inputs[rank.Rank], new() { Algorithm = algorithm }).PipeTo(TestActor);
            await Assert.ThrowsAsync<RankLostException>(
                group[0].AllReduceAsync(inputs[0], new() { Algorithm = algorithm }).ContinueWith(_ => group[0].BarrierAsync()).Unwrap()
                    .Soon);
        }

        // A rank that had all it needed may finish, with the right sum; at least one cannot.
        object[] outcomes = [.. ReceiveN(4, TimeSpan.FromSeconds(60))];
        Assert.NotEmpty(outcomes.OfType<Status.Failure>());
        Assert.All(outcomes.OfType<Status.Failure>(),
            failure => Assert.Equal([0], Assert.IsType<RankLostException>(failure.Cause.GetBaseException()).Ranks));
        Assert.All(outcomes.OfType<SparseVector<float>>(), sum => sum.AssertHolds(inputs.Combined()));

        Communicator[] survivors = [.. group.Skip(1)];
        Assert.All(await survivors.OnAll(rank => rank.RegroupAsync()), change => Assert.Equal([0], change.LostRanks));
        inputs.Entries.RemoveAt(0);
        (await survivors.OnAll(rank => rank.AllReduceAsync(inputs[rank.Rank], new() { Algorithm = algorithm }))).Agreed()
            .AssertHolds(inputs.Combined());
    }

    [Fact]
    public async Task An_owner_that_freezes_with_its_place_in_hand_is_named_and_cannot_write_into_a_later_result()
    {
        await using LocalGroup group = await Start(3, "sparcml.failure-timeout = 2s");
        using Inputs<float> inputs = Inputs.Of<float>(Shape.Random, 3, 1 << 20, 5000);
        Communicator[] survivors = [group[0], group[1]];
        Task late;
        // Rank 2 reports its sizes, and stops before it reads of the place that it is given in return.
        using (_network.Watch(sent => { if (sent is { From: 0, To: 2, Phase: CollectivePhase.Place }) _network.Freeze(2); }))
        {
            late = group[2].AllReduceAsync(inputs[2]);
            RankLostException[] errors =
                await survivors.OnAll(rank => Assert.ThrowsAsync<RankLostException>(() => rank.AllReduceAsync(inputs[rank.Rank])));
            Assert.All(errors, error => Assert.Equal([2], error.Ranks));
        }

        await survivors.OnAll(rank => rank.RegroupAsync());
        inputs.Entries.RemoveAt(2);
        var options = new CollectiveOptions { Algorithm = Algorithm.HostSum };
        SparseVector<float>[] later = await survivors.OnAll(rank => rank.AllReduceAsync(inputs[rank.Rank], options));
        _network.Heal();
        await Assert.ThrowsAsync<RankLostException>(late.Soon);
        later.Agreed().AssertHolds(inputs.Combined());
    }

    [Fact]
    public async Task A_frozen_rank_is_named_by_all_others()
    {
        await using LocalGroup group = await Start(3, "sparcml.failure-timeout = 2s");
        _network.Partition(1);
        RankLostException[] errors = await new[] { group[0], group[2] }.OnAll(
            rank => Assert.ThrowsAsync<RankLostException>(() => rank.BarrierAsync()));
        Assert.All(errors, error => Assert.Equal("Rank 1 was lost: it was silent for 2 s, frozen or cut off.", error.Message));
    }

    [Theory]
    [InlineData(5, new[] { 0, 1 }, new[] { 2, 3, 4 })]
    [InlineData(4, new[] { 1, 3 }, new[] { 0, 2 })]
    public async Task Only_one_side_of_a_split_goes_on(int size, int[] losers, int[] winners)
    {
        await using LocalGroup group = await Start(size, "sparcml.failure-timeout = 2s");
        _network.Partition(losers);
        await group.OnAll(rank => Assert.ThrowsAsync<RankLostException>(() => rank.BarrierAsync()));
        Task<GroupChange>[] regroups = [.. group.Select(rank => rank.RegroupAsync())];
        foreach (int loser in losers)
            await Assert.ThrowsAsync<RankLostException>(regroups[loser].Soon);
        foreach (int winner in winners)
            Assert.Equal(losers, (await regroups[winner].Soon()).LostRanks);
        await winners.Select(rank => group[rank]).OnAll(rank => rank.BarrierAsync());
    }

    [Fact]
    public async Task Survivors_agree_on_a_call_that_completed_on_some_of_them_only()
    {
        await using LocalGroup group = await Start(3);
        int[][] values = [[1], [2], [3]];
        // Rank 0 hands the result to rank 1, and rank 2 has it already.
        _network.Drop(sent => sent is { From: 0, Type: "FoldPart" });
        Task[] calls = [.. group.Select(rank => rank.AllReduceInPlaceAsync<int>(values[rank.Rank]))];
        await calls[2].Soon();
        _network.Kill(0);
        await Assert.ThrowsAsync<RankLostException>(calls[1].Soon);
        Assert.Equal([2, 6], [values[1][0], values[2][0]]);

        GroupChange[] changes = await Task.WhenAll(group[1].RegroupAsync(progress: 0), group[2].RegroupAsync(progress: 1)).Soon();
        Assert.All(changes, change => Assert.Equal((0, 1, 1), (change.LeastProgress, change.GreatestProgress, change.LeadingRank)));
        Assert.Equal((0, 2, 2), (group[1].Rank, group[1].Size, group[1].Generation));
    }

    [Fact]
    public async Task Ranks_that_disagree_all_see_both_sides_and_can_go_on()
    {
        await using LocalGroup group = await Start(4);
        SparseVector<float> ten = SparseVector.Empty<float>(10);
        (Func<Communicator, Task> Call, string Text)[] odd =
        [
            (rank => rank.BarrierAsync(), "Barrier"),
            (rank => rank.BroadcastAsync(ten, 0), "Broadcast("),
            (rank => rank.AllReduceAsync(SparseVector.Empty<float>(11)), "dimension 11"),
            (rank => rank.AllReduceAsync(SparseVector.Empty<double>(10)), "(double"),
            (rank => rank.AllReduceAsync(ten, new() { Reduction = Reduction.Max }), "max"),
            (rank => rank.AllReduceAsync(ten, new() { Algorithm = Algorithm.Ring }), "algorithm Ring"),
            (rank => rank.AllReduceAsync(ten, new() { Compression = Compression.Qsgd(4) }), "4-bit QSGD"),
        ];
        foreach ((Func<Communicator, Task> call, string text) in odd)
        {
            foreach (Exception error in await group.OnAll(
                rank => Assert.ThrowsAsync<CollectiveMismatchException>(() => rank.Rank == 3 ? call(rank) : rank.AllReduceAsync(ten))))
            {
                Assert.Contains(
                    "called AllReduce(float, dimension 10, sum, algorithm Auto, compression none), but rank 3 called", error.Message);
                Assert.Contains(text, error.Message.Split("but")[1]);
            }
        }

        await group.OnAll(rank => rank.AllReduceAsync(ten));
    }

    [Fact]
    public async Task A_timeout_says_which_ranks_never_called()
    {
        await using LocalGroup group = await Start(5, "sparcml.call-timeout = 3s");
        CollectiveTimeoutException[] errors = await new[] { group[0], group[2], group[4] }.OnAll(
            rank => Assert.ThrowsAsync<CollectiveTimeoutException>(() => rank.BarrierAsync()));
        Assert.All(errors, error => Assert.EndsWith("waited 3 s for call 1, Barrier: ranks 1, 3 never made it.", error.Message));
        await Assert.ThrowsAsync<CollectiveTimeoutException>(group[1].BarrierAsync().Soon);
    }

    [Fact]
    public async Task A_dropped_message_fails_the_call_and_never_gives_a_wrong_sum()
    {
        await using LocalGroup group = await Start(2);
        int seen = 0;
        _network.Drop(sent => sent is { From: 1, Type: "SplitPart" } && seen++ == 0);
        float[][] values = [[.. Enumerable.Repeat(1f, 400_000)], [.. Enumerable.Repeat(2f, 400_000)]];
        CollectiveException[] errors = await group.OnAll(
            rank => Assert.ThrowsAsync<CollectiveException>(() => rank.AllReduceInPlaceAsync<float>(values[rank.Rank])));
        Assert.All(errors, error => Assert.Equal("A message from rank 1 to rank 0 went missing.", error.Message));
        Assert.Equal([[1f], [2f]], values.Select(mine => mine.Distinct().ToArray()));
    }

    [Fact]
    public async Task A_corrupt_message_names_its_sender()
    {
        await using LocalGroup group = await Start(2);
        _network.Corrupt(sent => sent is { From: 1, Type: "BarrierStep" });
        _ = group[1].BarrierAsync();
        Assert.StartsWith(
            "Rank 1 was lost: it sent bad data", (await Assert.ThrowsAsync<RankLostException>(group[0].BarrierAsync().Soon)).Message);
    }

    [Fact]
    public async Task A_slow_rank_is_not_lost_and_one_that_leaves_does_not_fail_the_last_call()
    {
        await using LocalGroup group = await Start(2, "sparcml.failure-timeout = 2s");
        _network.Delay(TimeSpan.FromSeconds(3), sent => sent is { From: 1, Type: "DoublingStep" });
        Task<SparseVector<int>> slow = group[0].AllReduceAsync(SparseVector.Create<int>(9, [1], [1]));
        await group[1].AllReduceAsync(SparseVector.Create<int>(9, [1], [2])).Soon();
        await group[1].DisposeAsync();
        Assert.Equal(3, (await slow.Soon())[1]);
        Assert.Equal("Rank 1 has left the group.", (await Assert.ThrowsAsync<RankLostException>(group[0].BarrierAsync().Soon)).Message);
    }

    [Fact]
    public async Task A_fast_sender_is_held_to_its_allowance()
    {
        await using LocalGroup group = await Start(2);
        using SparseVector<float> large = SparseVector.CreateDense<float>(new float[1 << 20]);
        Task[] early = [.. Enumerable.Range(0, 20).Select(_ => group[0].AllReduceAsync(large))];
        await group.OnAll(rank => rank.BarrierAsync(new() { Name = "meanwhile" }));
        Assert.InRange(group[0].BytesSent, 4 << 20, (8 << 20) + 10_000);
        await Task.WhenAll([.. early, .. early.Select(_ => group[1].AllReduceAsync(large))]).Soon();
    }

    [Fact]
    public async Task An_operation_that_throws_fails_the_call_everywhere()
    {
        await using LocalGroup group = await Start(3);
        var options =
            new CollectiveOptions { Reduction = Reduction.Create<int>("broken", 0, (_, _) => throw new FormatException("No sum today.")) };
        CollectiveException[] errors = await group.OnAll(
            rank => Assert.ThrowsAsync<CollectiveException>(() => rank.AllReduceAsync(SparseVector.Create<int>(9, [1], [1]), options)));
        Assert.All(errors, error => Assert.EndsWith("No sum today.", error.Message));
        Assert.IsType<FormatException>(errors[0].InnerException);
    }

    [Fact]
    public async Task Stopping_the_actor_system_fails_the_calls_in_flight()
    {
        await using LocalGroup group = await Start(2);
        Task waiting = group[0].BarrierAsync();
        await Sys.Terminate();
        await Assert.ThrowsAsync<RankLostException>(waiting.Soon);
        await Assert.ThrowsAsync<RankLostException>(group[1].BarrierAsync().Soon);
    }

    private Task<LocalGroup> Start(int ranks, string hocon = "") =>
        LocalGroup.StartAsync(ranks, new JoinOptions { ActorSystem = Sys, Config = hocon }, _network);
}
