using System.Globalization;
using Akka.Configuration;

namespace SparCml.Actors;

internal enum TransportKind
{
    Auto,
    Tcp,
    Shm,
    Akka,
    Mpi,
}

/// <summary>The <c>sparcml.*</c> settings, checked. <c>reference.conf</c> explains each.</summary>
internal sealed partial class Settings
{
    public const int MaxRanks = 4096;

    public const int ProtocolVersion = 7;

    private Settings(Config? hocon, Func<string, string?> environment)
    {
        var source = new SettingsSource(hocon, environment);
        Hocon = source.Given;
        Ranks = source.Integer("ranks", 1, MaxRanks);
        Rank = source.Text("rank") == "auto" ? null : source.Integer("rank", 0, Ranks - 1);
        SeedNodes = [.. source.List("seed-nodes").Select(seed => ParseSeed(source, seed))];
        ClusterName = source.Name("cluster-name");
        JobId = source.Label("job-id") is { Length: > 0 } given ? given : Schedulers.JobId(environment);
        Machine = source.Label("machine");
        Role = source.Name("role");
        Host = source.Text("host") is { Length: > 0 } host ? host : throw source.Wrong("host", "a host name or an address");
        AdvertisedHost = source.Text("advertised-host");
        Port = source.Integer("port", 0, ushort.MaxValue);
        LocalRank = Schedulers.LocalRank(environment);
        DataPort = OwnPortFrom(source, "data-port");
        PortRange = source.Text("port-range").Length == 0 ? null : ParsePortRange(source);
        AdvertisedPort = source.Integer("advertised-port", 0, ushort.MaxValue);
        AdvertisedDataPort = OwnPortFrom(source, "advertised-data-port");
        Transport = source.Choice<TransportKind>("transport");
        RegionBytes = source.Text("region-mib") == "auto" ? null : (long)source.Integer("region-mib", 0, 1 << 20) << 20;
        MpiLibrary = source.Text("mpi-library");
        LinkBitsPerSecond = source.Text("link") == "unlimited"
            ? null
            : ParseRate(source.Text("link")) ?? throw source.Wrong("link", "a rate such as 1gbit, or unlimited");
        JoinTimeout = source.Duration("join-timeout");
        TimeSpan DurationOrInfinite(string key) => source.Text(key) == "infinite" ? Timeout.InfiniteTimeSpan : source.Duration(key);
        CallTimeout = DurationOrInfinite("call-timeout");
        DeadlockTimeout = DurationOrInfinite("deadlock-timeout");
        FailureTimeout = source.Duration("failure-timeout");
        ReadyFile = source.Text("ready-file");
        TimelineFolder = source.Text("timeline");
        Token = source.Text("token");
        TrustedNetwork = source.Flag("trusted-network");
        TlsCertificate = source.Text("tls.certificate");
        TlsKey = source.Text("tls.key");
        TlsPassword = source.Text("tls.password");
        TlsAuthority = source.Text("tls.authority");
        if (TlsCertificate.Length > 0 != TlsAuthority.Length > 0 || (TlsKey.Length > 0 && TlsCertificate.Length == 0))
            throw new ConfigurationException("TLS needs both sparcml.tls.certificate and sparcml.tls.authority.");
        FollowLauncher(source, environment);
    }

    /// <summary>The user's own HOCON, with whatever <c>akka.*</c> settings it holds.</summary>
    public Config Hocon { get; }

    public int Ranks { get; private set; }

    public int? Rank { get; private set; }

    /// <summary>This process's number among those that its launcher started on this machine.</summary>
    public int LocalRank { get; }

    public IReadOnlyList<(string Host, int Port)> SeedNodes { get; private set; }

    /// <summary>Whether they are given here or in Akka's own setting, which every clustered actor system has, if only empty.</summary>
    public bool HasSeeds => SeedNodes.Count > 0 || Hocon.HasPath("akka.cluster.seed-nodes");

    public string ClusterName { get; }

    /// <summary>Empty if neither the settings nor a scheduler give one.</summary>
    public string JobId { get; }

    /// <summary>Empty if the machine is to be found out.</summary>
    public string Machine { get; }

    public string Role { get; }

    public string Host { get; private set; }

    public string AdvertisedHost { get; private set; }

    /// <summary>What the two come to on this machine. Finding out may ask the name service.</summary>
    public Binding Binding => field ??= Binding.For(this);

    public int Port { get; private set; }

    public int DataPort { get; }

    public (int First, int Last)? PortRange { get; }

    public int? SeedPort => Port > 0 ? Port : PortRange?.First;

    public int AdvertisedPort { get; }

    public int AdvertisedDataPort { get; }

    public TransportKind Transport { get; }

    /// <summary>Null if it is to follow from the machine's memory.</summary>
    public long? RegionBytes { get; }

    public string MpiLibrary { get; }

    /// <summary>Null unless <c>mpirun</c> or the like started this process.</summary>
    public MpiLaunch? MpiLaunch { get; private set; }

    public double? LinkBitsPerSecond { get; }

    public TimeSpan JoinTimeout { get; }

    public TimeSpan CallTimeout { get; }

    public TimeSpan DeadlockTimeout { get; }

    public TimeSpan FailureTimeout { get; }

    public string ReadyFile { get; }

    public string TimelineFolder { get; }

    public string Token { get; }

    public bool TrustedNetwork { get; }

    public string TlsCertificate { get; }

    public string TlsKey { get; }

    public string TlsPassword { get; }

    public string TlsAuthority { get; }

    /// <summary>What all ranks of a group have to share, as text.</summary>
    public string RequiredSettings => $"protocol {ProtocolVersion} and sparcml.transport = {Transport.ToString().ToLowerInvariant()}";

    /// <exception cref="ConfigurationException">A setting is unknown or wrong; the message names it.</exception>
    public static Settings Load(Config? hocon, Func<string, string?> environment) => new(hocon, environment);

    /// <summary>Reads a rate such as <c>2.5gbit</c> as bits a second; null if it is none.</summary>
    public static double? ParseRate(string text)
    {
        foreach ((string unit, double scale) in (ReadOnlySpan<(string, double)>)[("kbit", 1e3), ("mbit", 1e6), ("gbit", 1e9)])
        {
            if (text.EndsWith(unit, StringComparison.OrdinalIgnoreCase)
                && double.TryParse(text[..^unit.Length], NumberStyles.AllowDecimalPoint | NumberStyles.AllowTrailingWhite,
                    CultureInfo.InvariantCulture, out double number)
                && number > 0 && double.IsFinite(number))
            {
                return number * scale;
            }
        }

        return null;
    }

    /// <summary>The ports to try in turn: the one that is set, or those of the range that no seed has, or any.</summary>
    public IEnumerable<int> PortsToTry(int given)
    {
        if (given > 0 || PortRange is not var (first, last))
            return [given];
        // The ranks of a machine start at the same moment, so each begins its search elsewhere.
        int count = last - first + 1;
        return Enumerable.Range(2 * LocalRank, count).Select(step => first + (step % count)).Except(SeedNodes.Select(seed => seed.Port));
    }

    /// <summary>The ranks that one launcher starts on a machine all read the same setting, and take consecutive ports from it.</summary>
    private int OwnPortFrom(SettingsSource source, string key) =>
        source.Integer(key, 0, ushort.MaxValue - LocalRank) is > 0 and var port ? port + LocalRank : 0;

    private static (int First, int Last) ParsePortRange(SettingsSource source) =>
        source.Text("port-range").Split('-', StringSplitOptions.TrimEntries) is [var from, var to]
            && ushort.TryParse(from, CultureInfo.InvariantCulture, out ushort first)
            && ushort.TryParse(to, CultureInfo.InvariantCulture, out ushort last)
            && first > 0 && first <= last
            ? (first, last)
            : throw source.Wrong("port-range", "a range of ports such as 7400-7499");

    private static (string Host, int Port) ParseSeed(SettingsSource source, string seed) =>
        Uri.TryCreate(seed.Contains("://", StringComparison.Ordinal) ? seed : $"tcp://{seed}", UriKind.Absolute, out Uri? uri)
            && uri.Port > 0
            ? (uri.Host, uri.Port)
            : throw source.Wrong("seed-nodes", "a list of host:port", seed);
}
