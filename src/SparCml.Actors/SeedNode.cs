using Akka.Actor;
using Akka.Configuration;
using Microsoft.Extensions.Logging;
using SparCml.Actors;
using SparCml.Actors.Membership;
using SparCml.Actors.Transports;
using Settings = SparCml.Actors.Settings;

namespace SparCml;

/// <summary>A cluster node that holds no rank, at an address where the workers can always meet. <c>sparcml seed</c> runs one.</summary>
public static class SeedNode
{
    /// <summary>Runs a seed, in an actor system of its own, until it is cancelled.</summary>
    /// <param name="options">Its settings have seed nodes, with its own host and port among them.</param>
    /// <param name="onUp">Told the seed's <c>host:port</c> each time that it has joined the cluster.</param>
    /// <param name="cancellationToken">Makes it leave, upon which the task completes.</param>
    /// <exception cref="ConfigurationException">A setting is unknown, wrong or missing.</exception>
    public static async Task RunAsync(JoinOptions? options, Action<string>? onUp, CancellationToken cancellationToken)
    {
        options ??= new JoinOptions();
        if (options.ActorSystem is not null)
            throw new ArgumentException("A seed node creates its own actor system.", nameof(options));
        Settings settings = options.LoadSettings(Environment.GetEnvironmentVariable);
        if (!Joining.IsClustered(options, settings))
        {
            throw new ConfigurationException(
                "A seed node needs sparcml.seed-nodes, with its own host and port among them; see hocon/seed.conf.");
        }

        ILogger log = options.CreateLogger();
        var credentials = new Credentials(settings);
        try
        {
            await Binding.WaitForSeedNamesAsync(settings, cancellationToken).ConfigureAwait(false);
        }
        catch (OperationCanceledException)
        {
            return;
        }

        // An actor system cannot join a cluster twice, so a seed that is parted from it starts another.
        while (!cancellationToken.IsCancellationRequested)
        {
            ActorSystem system = NodeSystem.CreateClustered(settings, credentials, holdsRank: false, log);
            var node = NodeExtension.For(system);
            var parted = new TaskCompletionSource(TaskCreationOptions.RunContinuationsAsynchronously);
            node.StartControlActor(Props.Create<SeedActor>(settings, credentials, parted));
            node.Cluster.RegisterOnMemberUp(() =>
            {
                if (settings.ReadyFile.Length > 0)
                    File.WriteAllText(settings.ReadyFile, "0\n");
                onUp?.Invoke($"{node.Address}");
            });
            await ((Task)Task.WhenAny(parted.Task, system.WhenTerminated)).WaitAsync(cancellationToken)
                .ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
            await NodeSystem.LeaveAndTerminateAsync(system).ConfigureAwait(false);
        }
    }
}
