using System.Diagnostics;
using System.Net;
using System.Net.NetworkInformation;
using System.Net.Sockets;
using Akka.Configuration;

namespace SparCml.Actors;

/// <summary>The address that a node's ports bind to, and the name under which other nodes reach them.</summary>
/// <param name="Address">What it binds to.</param>
/// <param name="AdvertisedHost">Empty if that is the address itself.</param>
internal sealed record Binding(IPAddress Address, string AdvertisedHost)
{
    /// <summary>The value of <c>sparcml.host</c> that leaves the choice to the node.</summary>
    public const string Auto = "auto";

    private static readonly TimeSpan s_resolveEvery = TimeSpan.FromMilliseconds(500);

    public string Name => AdvertisedHost.Length > 0 ? AdvertisedHost : $"{Address}";

    /// <exception cref="ConfigurationException">The host has no address, or none that the seeds could reach.</exception>
    public static Binding For(Settings settings) => settings.Host == Auto ? Choose(settings) : AsGiven(settings);

    /// <summary>Waits until a seed's name resolves, if the choice among this machine's addresses rests on that.</summary>
    /// <exception cref="ConfigurationException">None has within the join timeout.</exception>
    public static async Task WaitForSeedNamesAsync(Settings settings, CancellationToken cancellation)
    {
        if (settings is not { Host: Auto, AdvertisedHost: "", SeedNodes.Count: > 0 })
            return;
        long start = Stopwatch.GetTimestamp();
        while (settings.SeedNodes.All(seed => AddressesOf(seed.Host) is []) && OwnAddresses() is { Length: > 1 } own)
        {
            if (Stopwatch.GetElapsedTime(start) > settings.JoinTimeout)
            {
                throw new ConfigurationException(
                    $"No seed's name has resolved within sparcml.join-timeout, so sparcml.host = auto cannot tell which of "
                    + $"{string.Join(", ", own.AsEnumerable())} leads to {settings.SeedNodes[0].Host}.");
            }

            await Task.Delay(s_resolveEvery, cancellation).ConfigureAwait(false);
        }
    }

    /// <returns>IPv4 addresses first; none if the name is unknown, as that of a seed which has not started may be.</returns>
    public static IPAddress[] AddressesOf(string host)
    {
        try
        {
            return IPAddress.TryParse(host, out IPAddress? literal)
                ? [literal]
                : [.. Dns.GetHostAddresses(host).OrderBy(address => address.AddressFamily != AddressFamily.InterNetwork)];
        }
        catch (Exception e) when (e is SocketException or ArgumentException)
        {
            return [];
        }
    }

    /// <exception cref="ConfigurationException">The host has no address.</exception>
    public static IPAddress Resolve(string host) =>
        AddressesOf(host).FirstOrDefault() ?? throw new ConfigurationException($"The host '{host}' (sparcml.host) has no address.");

    public static bool HasOnlyIPv6(string host) => AddressesOf(host) is [{ AddressFamily: AddressFamily.InterNetworkV6 }, ..];

    private static Binding AsGiven(Settings settings)
    {
        IPAddress address = Resolve(settings.Host);
        if (settings.AdvertisedHost.Length > 0)
            return new Binding(address, settings.AdvertisedHost);
        if (IPAddress.IsLoopback(address) && !settings.Hocon.HasPath("akka.remote.dot-netty.tcp.hostname"))
            RefuseDistantSeeds(settings, address);

        // Akka drops what is sent to any other spelling of a node's address, so a seed goes by the one in the list.
        string[] ownSeeds = [.. SeedsOnOwnPort(settings).Where(seed => AddressesOf(seed).Contains(address))];
        string name = ownSeeds.Length == 0 || ownSeeds.Contains(settings.Host) ? settings.Host : ownSeeds[0];
        return new Binding(address, IPAddress.TryParse(name, out _) ? "" : name);
    }

    private static void RefuseDistantSeeds(Settings settings, IPAddress loopback)
    {
        if (settings.SeedNodes.Select(seed => seed.Host).FirstOrDefault(IsDistant) is not { } distant)
            return;
        throw new ConfigurationException(
            $"This node binds to the loopback address {loopback} (sparcml.host), where the seed {distant} cannot reach it. "
            + "Set sparcml.host = auto (SPARCML_HOST=auto), or name this machine's address.");

        static bool IsDistant(string host) => AddressesOf(host) is { Length: > 0 } addresses && !addresses.Any(IsOwn);
    }

    /// <summary>Takes the interface that leads to a seed, since the other nodes are on that network too.</summary>
    private static Binding Choose(Settings settings)
    {
        if (settings.AdvertisedHost.Length > 0)
            return new Binding(HasOnlyIPv6(settings.AdvertisedHost) ? IPAddress.IPv6Any : IPAddress.Any, settings.AdvertisedHost);
        string? ownSeed = SeedsOnOwnPort(settings).FirstOrDefault(seed => AddressesOf(seed).Any(IsOwn));
        string? seed = ownSeed ?? settings.SeedNodes.Select(each => each.Host).FirstOrDefault(host => AddressesOf(host).Length > 0);
        if (seed is null)
            return new Binding(OwnAddresses().FirstOrDefault(IPAddress.Loopback), "");

        IPAddress seedAddress = Resolve(seed);
        bool isName = !IPAddress.TryParse(seed, out _);
        // Debian maps a machine's own name to 127.0.1.1, while all other machines know it by its real address.
        if (isName && seed != "localhost" && IPAddress.IsLoopback(seedAddress))
            return new Binding(HasOnlyIPv6(seed) ? IPAddress.IPv6Any : IPAddress.Any, seed);
        return ownSeed is null ? new Binding(RouteTo(seedAddress), "") : new Binding(seedAddress, isName ? seed : "");
    }

    private static IEnumerable<string> SeedsOnOwnPort(Settings settings) =>
        settings.SeedNodes.Where(seed => seed.Port == settings.Port).Select(seed => seed.Host);

    private static bool IsOwn(IPAddress address)
    {
        try
        {
            using var socket = new Socket(address.AddressFamily, SocketType.Dgram, ProtocolType.Udp);
            socket.Bind(new IPEndPoint(address, 0));
            return true;
        }
        catch (SocketException)
        {
            return false;
        }
    }

    /// <summary>Connecting a datagram socket sends nothing, and has the system pick the source address.</summary>
    private static IPAddress RouteTo(IPAddress destination)
    {
        const int AnyPort = 9;
        try
        {
            using var socket = new Socket(destination.AddressFamily, SocketType.Dgram, ProtocolType.Udp);
            socket.Connect(destination, AnyPort);
            return ((IPEndPoint)socket.LocalEndPoint!).Address;
        }
        catch (SocketException e)
        {
            throw new ConfigurationException($"sparcml.host = auto finds no route to the seed at {destination}: {e.Message}.", e);
        }
    }

    /// <summary>Those that another machine might reach: of IPv4 or, if there are none, of IPv6.</summary>
    private static IPAddress[] OwnAddresses()
    {
        IPAddress[] all = [.. NetworkInterface.GetAllNetworkInterfaces()
            .Where(card => card.OperationalStatus != OperationalStatus.Down)
            .SelectMany(card => card.GetIPProperties().UnicastAddresses.Select(unicast => unicast.Address))
            .Where(address => !IPAddress.IsLoopback(address) && !address.IsIPv6LinkLocal)];
        IPAddress[] ofIPv4 = Array.FindAll(all, address => address.AddressFamily == AddressFamily.InterNetwork);
        return ofIPv4.Length > 0 ? ofIPv4 : all;
    }
}
