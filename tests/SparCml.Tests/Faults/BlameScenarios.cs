using Akka.Actor;
using Akka.TestKit.Xunit2;
using SparCml.Testing;

namespace SparCml.Tests.Faults;

/// <summary>One loss makes other ranks leave too. Whichever news comes first, a call names the rank that its failure began with.</summary>
public sealed class BlameScenarios : TestKit
{
    private readonly FaultyNetwork _network = new();

    [Theory]
    [InlineData(0)]
    [InlineData(1)]
    public async Task A_rank_that_leaves_over_a_loss_is_not_blamed_whether_it_saw_the_loss_or_was_told(int follower)
    {
        await using LocalGroup group = await Start(4);
        // Only rank 0 hears rank 3 leave. It tells rank 1, and rank 2 hears the follower's goodbye before all else.
        _network.Delay(TimeSpan.FromSeconds(2), sent => sent is { From: 3, To: not 0, Type: "Goodbye" });
        _network.Drop(sent => sent is { To: 2, Type: "Abort" });
        _network.Watch(sent => { if (sent is { From: 2, Type: "Goodbye" } && sent.To == follower) TestActor.Tell(sent); });
        Task first = group[3].DisposeAsync().AsTask();
        Assert.Equal([3], await BlamedBy(group[0]));
        Assert.Equal([3], await BlamedBy(group[1]));

        Task second = group[follower].DisposeAsync().AsTask();
        await ExpectMsgAsync<Transmission>(TimeSpan.FromSeconds(60));
        Assert.Equal([3], await BlamedBy(group[2]));
        await Task.WhenAll(first, second).Soon();
    }

    [Fact]
    public async Task A_call_of_a_sub_group_blames_no_rank_outside_it()
    {
        await using LocalGroup group = await Start(3);
        Communicator[] parts = await group.OnAll(rank => rank.SplitAsync(rank.Rank / 2));
        _network.Kill(2);
        Assert.Equal([2], await BlamedBy(group[0]));
        await parts[..2].OnAll(rank => rank.BarrierAsync());

        Task abandoned = parts[0].BarrierAsync();
        await group[0].DisposeAsync();
        await Assert.ThrowsAsync<ObjectDisposedException>(abandoned.Soon);
        // The call that rank 0 had in flight, and one that it never made.
        Assert.Equal([0], await BlamedBy(parts[1]));
        Assert.Equal([0], await BlamedBy(parts[1]));
    }

    private static async Task<IReadOnlyList<int>> BlamedBy(Communicator rank) =>
        (await Assert.ThrowsAsync<RankLostException>(rank.BarrierAsync().Soon)).Ranks;

    private Task<LocalGroup> Start(int ranks) => LocalGroup.StartAsync(ranks, new JoinOptions { ActorSystem = Sys }, _network);
}
