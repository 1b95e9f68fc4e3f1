using Akka.Actor;
using Akka.TestKit.Xunit2;
using SparCml;
using SparCml.Testing;
using Xunit;

namespace FaultTest;

public sealed class RankLossTests : TestKit
{
    [Fact]
    public async Task SurvivorsGoOnWithoutAKilledRank()
    {
        var network = new FaultyNetwork();
        await using LocalGroup group = await LocalGroup.StartAsync(3, new JoinOptions { ActorSystem = Sys }, network);
        network.Watch(TestActor.Tell);

        // Rank 0 waits for the others; once its message is on the wire, rank 2 dies.
        Task waiting = group[0].BarrierAsync();
        await ExpectMsgAsync<Transmission>(sent => sent is { From: 0, Type: "BarrierStep" }, TimeSpan.FromSeconds(30));
        network.Kill(2);
        RankLostException lost = await Assert.ThrowsAsync<RankLostException>(() => waiting);
        Assert.Equal([2], lost.Ranks);

        await Task.WhenAll(group[0].RegroupAsync(), group[1].RegroupAsync());
        await Task.WhenAll(group[0].BarrierAsync(), group[1].BarrierAsync());
        Assert.Equal(2, group[0].Size);
    }
}
