using System.Net;
using System.Net.Sockets;
using Akka.Actor;
using Akka.Actor.Setup;
using Akka.Cluster;
using Akka.Configuration;
using Microsoft.Extensions.Logging;
using SparCml.Actors.Transports;
using static System.FormattableString;

namespace SparCml.Actors.Membership;

/// <summary>Creates the actor system of a process that has none of its own, from the <c>sparcml.*</c> settings.</summary>
internal static class NodeSystem
{
    private const string Tcp = "akka.remote.dot-netty.tcp";
    private const int StaleConnectionSeconds = 8;

    private static readonly TimeSpan s_leavePatience = TimeSpan.FromSeconds(3);
    private static readonly TimeSpan s_downPatience = TimeSpan.FromSeconds(1);

    public static ActorSystem CreateLocal(Settings settings, ILogger log) =>
        Create(settings, ActorSystemSetup.Create(BootstrapSetup.Create().WithConfig(WithDefaults(settings, "akka.actor.provider = local"))),
            log);

    public static ActorSystem CreateClustered(Settings settings, Credentials credentials, bool holdsRank, ILogger log)
    {
        // Starting an actor system takes long, so of a range only the ports that look free are tried.
        bool searches = settings is { Port: 0, PortRange: not null };
        foreach (int port in settings.PortsToTry(settings.Port).Where(port => !searches || LooksFree(settings.Binding.Address, port)))
        {
            Config config = WithDefaults(settings, ClusterHocon(settings, port, holdsRank));
            CheckedBindAddress(config, settings);
            try
            {
                ActorSystem system = Create(
                    settings, ActorSystemSetup.Create(BootstrapSetup.Create().WithConfig(config), new CredentialsSetup(credentials)), log);
                if (system.Scheduler is QuietScheduler scheduler)
                    scheduler.Cluster = Cluster.Get(system);
                system.EventStream.Publish(new Greeter.Begin(new ControlLink(NodeExtension.For(system), credentials)));
                return system;
            }
            catch (Exception e) when (RootCause(e) is SocketException cause)
            {
                if (searches && cause.SocketErrorCode == SocketError.AddressAlreadyInUse)
                    continue;
                throw new ConfigurationException(
                    $"The control port cannot listen on {config.GetString($"{Tcp}.hostname")}:{config.GetInt($"{Tcp}.port")} "
                    + $"(sparcml.host, sparcml.port): {cause.Message}.", e);
            }
        }

        throw new ConfigurationException("No port of sparcml.port-range is free for the control port; each rank of a machine needs two.");
    }

    /// <summary>
    /// Takes the node out of the cluster before it stops. One that just vanished would keep others out until it was downed.
    /// </summary>
    /// <param name="system">The node's.</param>
    /// <param name="isBeingLetIn">Whether a seed is known to be alive, and so may count the node as a member before the node knows
    /// it.</param>
    public static async Task LeaveAndTerminateAsync(ActorSystem system, bool isBeingLetIn = false)
    {
        var cluster = Cluster.Get(system);
        for (int waits = 0; isBeingLetIn && cluster.State.Members.IsEmpty && !cluster.IsTerminated && waits < 40; waits++)
            await Task.Delay(TimeSpan.FromMilliseconds(50)).ConfigureAwait(false);
        if (!cluster.IsTerminated && cluster.State.Unreachable.IsEmpty && cluster.State.Members.Count > 1)
            await cluster.LeaveAsync().WaitAsync(s_leavePatience).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        if (!cluster.IsTerminated && cluster.State.Members.Count > 1)
        {
            // A leave needs every member's consent, which one that is unreachable cannot give. Downing needs none.
            var down = new TaskCompletionSource(TaskCreationOptions.RunContinuationsAsynchronously);
            cluster.RegisterOnMemberRemoved(() => down.TrySetResult());
            cluster.Down(cluster.SelfAddress);
            await down.Task.WaitAsync(s_downPatience).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        }

        await system.Terminate().ConfigureAwait(false);
    }

    /// <summary>The address that Akka.Remote binds to, which the data port shares.</summary>
    /// <exception cref="ConfigurationException">Others could reach it, and nothing protects it.</exception>
    public static IPAddress CheckedBindAddress(Config config, Settings settings) => CheckedBindAddress(
        config.GetString($"{Tcp}.hostname") is { Length: > 0 } given ? given : IPAddress.Any.ToString(),
        config.GetString($"{Tcp}.public-hostname"),
        settings.TrustedNetwork || (settings.TlsCertificate.Length > 0 && config.GetBoolean($"{Tcp}.enable-ssl")));

    public static IPAddress CheckedBindAddress(string host, string? advertisedHost, bool isProtected)
    {
        IPAddress address = Binding.Resolve(host);
        if (!IPAddress.IsLoopback(address) && !isProtected)
        {
            throw new ConfigurationException(
                $"Other machines can reach {host}, so it needs mutual TLS on both ports (sparcml.tls), "
                + "or sparcml.trusted-network = on (SPARCML_TRUSTED_NETWORK=on).");
        }

        if ((address.Equals(IPAddress.Any) || address.Equals(IPAddress.IPv6Any)) && string.IsNullOrEmpty(advertisedHost))
            throw new ConfigurationException($"Binding to {host} needs sparcml.advertised-host, the address that other nodes connect to.");
        return address;
    }

    private static bool LooksFree(IPAddress address, int port)
    {
        using var probe = new Socket(address.AddressFamily, SocketType.Stream, ProtocolType.Tcp);
        try
        {
            probe.Bind(new IPEndPoint(address, port));
            return true;
        }
        catch (SocketException e)
        {
            return e.SocketErrorCode != SocketError.AddressAlreadyInUse;
        }
    }

    // GetBaseException stops at an aggregate's first other exception.
    private static Exception RootCause(Exception error) => error.InnerException is { } inner ? RootCause(inner) : error;

    private static ActorSystem Create(Settings settings, ActorSystemSetup setup, ILogger log)
    {
        var system = ActorSystem.Create(settings.ClusterName, setup);
        LoggerBridge.Targets.Add(system, log);
        return system;
    }

    private static Config WithDefaults(Settings settings, string hocon) =>
        settings.Hocon.WithFallback(ConfigurationFactory.ParseString(hocon)).WithFallback(SettingsSource.Embedded("node.conf"));

    private static string ClusterHocon(Settings settings, int port, bool holdsRank)
    {
        // The first seed founds a cluster if no other seed answers in this time. For all other nodes it is the pause between tries.
        bool mayFound = settings.SeedNodes is [var first, _, ..]
            && first.Port == (settings.AdvertisedPort > 0 ? settings.AdvertisedPort : settings.Port);
        string scheme = settings.Hocon.GetBoolean($"{Tcp}.enable-ssl", settings.TlsCertificate.Length > 0) ? "akka.ssl.tcp" : "akka.tcp";
        string seeds = string.Join(
            ", ", settings.SeedNodes.Select(seed => Quote($"{scheme}://{settings.ClusterName}@{seed.Host}:{seed.Port}")));
        // After a cut, TCP may wait for a minute before it tries again, so a silent control connection is dropped and made anew.
        // One that carries the vectors is the rank's own connection, and lasts for as long as the rank is patient.
        TimeSpan stalePause = TimeSpan.FromSeconds(
            Math.Max(StaleConnectionSeconds, settings.Transport == TransportKind.Akka ? settings.FailureTimeout.TotalSeconds : 0));
        // Ranks vouch for each other by their own heartbeats. Akka's only have to notice seeds and waiting nodes, which can take longer.
        TimeSpan heartbeatPeriod = TimeSpan.FromSeconds(Math.Clamp(settings.FailureTimeout.TotalSeconds / 3, 1, 5));
        // Akka looks up a name in one address family only.
        bool usesIPv6 = settings.Binding.Address.AddressFamily == AddressFamily.InterNetworkV6
            || settings.SeedNodes.Any(seed => Binding.HasOnlyIPv6(seed.Host));
        return Invariant($$"""
            akka.actor.provider = cluster
            akka.scheduler.implementation = {{TypeName<QuietScheduler>()}}
            {{Tcp}} {
              hostname = {{Quote($"{settings.Binding.Address}")}}
              port = {{port}}
              public-hostname = {{Quote(settings.Binding.AdvertisedHost)}}
              public-port = {{settings.AdvertisedPort}}
              enable-ssl = {{(settings.TlsCertificate.Length > 0 ? "on" : "off")}}
              dns-use-ipv6 = {{(usesIPv6 ? "on" : "off")}}
              {{(settings.TlsCertificate.Length > 0 ? $"transport-class = {TypeName<TlsControlTransport>()}" : "")}}
            }
            {{(settings.Port > 0 ? $"akka.loggers = [{TypeName<LoggerBridge>()}, {TypeName<Greeter>()}]" : "")}}
            akka.remote.transport-failure-detector.acceptable-heartbeat-pause = {{(long)stalePause.TotalMilliseconds}}ms
            akka.cluster {
              roles = [{{(holdsRank ? Quote(settings.Role) : "")}}]
              seed-nodes = [{{seeds}}]
              seed-node-timeout = {{(mayFound ? 3000 : 150)}}ms
              failure-detector.heartbeat-interval = {{(long)heartbeatPeriod.TotalMilliseconds}}ms
              failure-detector.acceptable-heartbeat-pause = {{(long)settings.FailureTimeout.TotalMilliseconds}}ms
            }
            """);
    }

    private static string TypeName<T>() => Quote($"{typeof(T).FullName}, {typeof(T).Assembly.GetName().Name}");

    private static string Quote(string text) =>
        $"\"{text.Replace("\\", "\\\\", StringComparison.Ordinal).Replace("\"", "\\\"", StringComparison.Ordinal)}\"";
}
