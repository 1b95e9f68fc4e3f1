using Akka.Actor;
using Akka.Cluster;
using Akka.Configuration;
using Microsoft.Extensions.Logging;

namespace SparCml.Actors.Membership;

/// <summary>Picks the kind of membership that the settings describe.</summary>
internal static class Joining
{
    public static async Task<(IMembership Membership, Formation Formation)> JoinAsync(
        JoinOptions options, Settings settings, CancellationToken cancellation)
    {
        cancellation.ThrowIfCancellationRequested();
        ILogger log = options.CreateLogger();
        if (IsClustered(options, settings))
            return await ClusterNode.JoinAsync(options.ActorSystem, settings, log, cancellation).ConfigureAwait(false);
        if (settings.Ranks > 1)
            throw new ConfigurationException(
                $"A group of {settings.Ranks} ranks needs sparcml.seed-nodes, or an actor system that is part of a cluster.");
        ActorSystem system = options.ActorSystem ?? NodeSystem.CreateLocal(settings, log);
        return new LocalCluster(system, settings, null, log)
            .Start(1, options.ActorSystem is null ? () => new ValueTask(system.Terminate()) : null)[0];
    }

    public static bool IsClustered(JoinOptions options, Settings settings) =>
        options.ActorSystem is ExtendedActorSystem given
            ? given.Provider is IClusterActorRefProvider
            : settings.SeedNodes.Count > 0 || settings.Hocon.HasPath("akka.cluster.seed-nodes");
}
