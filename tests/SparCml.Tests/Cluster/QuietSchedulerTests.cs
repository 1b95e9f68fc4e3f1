using Akka.Actor;
using Akka.Cluster;
using Microsoft.Extensions.Logging.Abstractions;
using SparCml.Actors.Membership;
using SparCml.Actors.Transports;
using SparCml.Cli.Launch;
using Settings = SparCml.Actors.Settings;

namespace SparCml.Tests.Cluster;

public sealed class QuietSchedulerTests
{
    /// <summary>It fails if Akka moves its timers to other actors, or takes them from another scheduler.</summary>
    [Fact]
    public async Task The_clusters_quick_timers_rest_once_it_has_settled()
    {
        int port = Launcher.FreePort();
        Settings settings = Settings.Load($"sparcml {{ port = {port}, seed-nodes = [\"127.0.0.1:{port}\"] }}", _ => null);
        ActorSystem system = NodeSystem.CreateClustered(settings, new Credentials(settings), holdsRank: true, NullLogger.Instance);
        try
        {
            QuietScheduler scheduler = Assert.IsType<QuietScheduler>(system.Scheduler);
            await Eventually.True(() => scheduler.SkippedTicks > 0);
            Assert.Equal(MemberStatus.Up, Akka.Cluster.Cluster.Get(system).SelfMember.Status);
        }
        finally
        {
            await system.Terminate();
        }
    }
}
