using Akka;
using Akka.Actor;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.DependencyInjection.Extensions;
using Microsoft.Extensions.Logging;

namespace SparCml;

/// <summary>Adds a rank to an application that has its own actor system, through Akka.Hosting.</summary>
public static class SparCmlServiceCollectionExtensions
{
    /// <summary>
    /// Makes a rank on the registered <see cref="ActorSystem"/> injectable. It joins when first asked for, and leaves when that system
    /// shuts down.
    /// </summary>
    /// <remarks>
    /// Inject <c>Task&lt;Communicator&gt;</c> to await the group, or <see cref="Communicator"/>, which blocks until the group has formed.
    /// The system needs the cluster role <c>sparcml</c>, and its HOCON holds the <c>sparcml.*</c> settings.
    /// </remarks>
    public static IServiceCollection AddSparCml(this IServiceCollection services)
    {
        services.TryAddSingleton(provider => new Rank(provider.GetRequiredService<ActorSystem>(), provider.GetService<ILoggerFactory>()));
        services.TryAddSingleton(provider => provider.GetRequiredService<Rank>().Joined);
        services.TryAddSingleton(provider => provider.GetRequiredService<Rank>().Joined.GetAwaiter().GetResult());
        return services;
    }

    private sealed class Rank
    {
        public Rank(ActorSystem system, ILoggerFactory? log)
        {
            var stopping = new CancellationTokenSource();
            Joined = Communicator.JoinAsync(new JoinOptions { ActorSystem = system, LoggerFactory = log }, stopping.Token);
            // Before the node leaves the cluster, so that the others hear a goodbye and not of a loss.
            CoordinatedShutdown.Get(system).AddTask(CoordinatedShutdown.PhaseBeforeClusterShutdown, "sparcml-leave", async () =>
            {
                await stopping.CancelAsync().ConfigureAwait(false);
                await ((Task)Joined).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
                if (Joined.IsCompletedSuccessfully)
                    await Joined.Result.DisposeAsync().ConfigureAwait(false);
                stopping.Dispose();
                return Done.Instance;
            });
        }

        public Task<Communicator> Joined { get; }
    }
}
