using Akka.Actor;
using Akka.Cluster;
using Akka.Configuration;
using Microsoft.Extensions.Logging;
using SparCml.Actors.Ranks;

namespace SparCml.Actors.Membership;

/// <summary>Joins the ranks that an MPI launcher started. The optional <c>SparCml.Mpi</c> implements it.</summary>
internal interface IMpiJoiner
{
    Task<(IMembership, RunningGeneration)> JoinAsync(ActorSystem? given, Settings settings, ILogger log, CancellationToken cancellation);
}

/// <summary>Picks the kind of membership that the settings describe.</summary>
internal static class Joining
{
    public static async Task<(IMembership Membership, RunningGeneration Running)> JoinAsync(
        JoinOptions options, Settings settings, CancellationToken cancellation)
    {
        cancellation.ThrowIfCancellationRequested();
        AddressSpace.Economize();
        TimelineFile.Prepare(settings);
        ILogger log = options.CreateLogger();
        if (UsesMpi(options, settings))
            return await LoadMpi().JoinAsync(options.ActorSystem, settings, log, cancellation).ConfigureAwait(false);
        if (IsClustered(options, settings))
        {
            if (options.ActorSystem is null)
                await Binding.WaitForSeedNamesAsync(settings, cancellation).ConfigureAwait(false);
            return await ClusterNode.JoinAsync(options.ActorSystem, settings, log, cancellation).ConfigureAwait(false);
        }

        if (settings.Ranks > 1)
        {
            throw new ConfigurationException(
                $"A group of {settings.Ranks} ranks needs sparcml.seed-nodes, or an actor system that is part of a cluster.");
        }

        return new LocalCluster(options.ActorSystem, settings, null, log).Start(1)[0];
    }

    public static bool IsClustered(JoinOptions options, Settings settings) =>
        options.ActorSystem is ExtendedActorSystem given
            ? given.Provider is IClusterActorRefProvider
            : settings.HasSeeds;

    /// <summary>Seed nodes come before <c>mpirun</c>, which may have been used only to start the processes.</summary>
    private static bool UsesMpi(JoinOptions options, Settings settings) =>
        settings.Transport == TransportKind.Mpi || (settings.MpiLaunch is { Ranks: not 1 } && !IsClustered(options, settings));

    private static IMpiJoiner LoadMpi() => (IMpiJoiner)Activator.CreateInstance(
        Type.GetType("SparCml.Mpi.MpiJoiner, SparCml.Mpi") ?? throw new ConfigurationException(
            "To run under mpirun, or with sparcml.transport = mpi, the program needs a reference to the package SparCml.Mpi."))!;
}
