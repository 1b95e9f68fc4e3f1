using Akka.Actor;
using Microsoft.Extensions.Logging;
using SparCml.Actors.Transports;

namespace SparCml.Actors.Membership;

/// <summary>
/// Runs a seed until it is cancelled. An actor system cannot join a cluster twice, so a seed that is parted from it starts another.
/// </summary>
internal static class SeedNode
{
    /// <param name="settings">The seed's.</param>
    /// <param name="log">For Akka's warnings.</param>
    /// <param name="onUp">Told the seed's address each time that it has joined the cluster.</param>
    /// <param name="cancellation">Makes it leave.</param>
    public static async Task RunAsync(Settings settings, ILogger log, Action<NodeAddress> onUp, CancellationToken cancellation)
    {
        var credentials = new Credentials(settings);
        while (!cancellation.IsCancellationRequested)
        {
            ActorSystem system = NodeSystem.CreateClustered(settings, credentials, holdsRank: false, log);
            var node = NodeExtension.For(system);
            var parted = new TaskCompletionSource(TaskCreationOptions.RunContinuationsAsynchronously);
            node.StartControlActor(Props.Create<SeedActor>(settings, credentials, parted));
            node.Cluster.RegisterOnMemberUp(() => onUp(node.Address));
            await ((Task)Task.WhenAny(parted.Task, system.WhenTerminated)).WaitAsync(cancellation)
                .ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
            await NodeSystem.LeaveAndTerminateAsync(system).ConfigureAwait(false);
        }
    }
}
