using System.Diagnostics;

namespace SparCml.Tests.Support;

/// <summary>Separate hosts on this machine: a network namespace for each, on a bridge that has no route out. It needs root.</summary>
/// <remarks>The bridge has a namespace of its own, so nothing is added to the machine's network. Disposing removes them all.</remarks>
internal sealed class TestHosts : IDisposable
{
    private readonly string _prefix = $"sparcml-{Guid.NewGuid():N}"[..16];
    private readonly List<string> _namespaces = [];

    public TestHosts(int count)
    {
        try
        {
            string bridge = AddNamespace("bridge");
            Run("ip", "-n", bridge, "link", "add", "bridge0", "up", "type", "bridge");
            for (int host = 0; host < count; host++)
            {
                string name = AddNamespace($"{host}");
                Run("ip", "-n", bridge, "link", "add", $"port{host}", "type", "veth", "peer", "name", "eth0", "netns", name);
                Run("ip", "-n", bridge, "link", "set", $"port{host}", "master", "bridge0", "up");
                Run("ip", "-n", name, "address", "add", $"{AddressOf(host)}/24", "dev", "eth0");
                Run("ip", "-n", name, "link", "set", "eth0", "up");
                Run("ip", "-n", name, "link", "set", "lo", "up");
                Run(On(host, "nft", "add table ip cuts; add chain ip cuts input { type filter hook input priority 0; }"));
            }
        }
        catch
        {
            Dispose();
            throw;
        }

        Count = count;
    }

    public int Count { get; }

    public static string AddressOf(int host) => $"10.77.0.{10 + host}";

    /// <summary>The settings that make a node of a process on that host.</summary>
    public static Dictionary<string, string> Variables(int host, params int[] seedHosts) => new()
    {
        ["SPARCML_HOST"] = AddressOf(host),
        ["SPARCML_MACHINE"] = $"host-{host}",
        ["SPARCML_PORT"] = "7400",
        ["SPARCML_SEED_NODES"] = string.Join(',', seedHosts.Select(seed => $"{AddressOf(seed)}:7400")),
        ["SPARCML_TRUSTED_NETWORK"] = "on",
    };

    /// <summary>The command, run on a host. It keeps its process id.</summary>
    public string[] On(int host, params string[] command) => ["ip", "netns", "exec", $"{_prefix}-{host}", .. command];

    /// <summary>Gives a host an address that is listed before its real one, and that no other host can reach.</summary>
    public void AddDecoyAddress(int host) => Run(On(host, "ip", "address", "add", $"10.66.{host}.1/32", "dev", "lo"));

    /// <summary>Limits what a host sends, to a rate such as <c>10mbit</c>.</summary>
    /// <remarks>
    /// The hosts use Reno, which slows down when the queue drops a packet. BBR, the default on some machines, does not: it loses packets
    /// by the thousand here, and TCP's backing off can then stop a connection for seconds, which is a true silence.
    /// </remarks>
    public void Limit(int host, string rate, string burst = "16kb")
    {
        Run(On(host, "sh", "-c", "echo reno >/proc/sys/net/ipv4/tcp_congestion_control"));
        Run(On(host, "tc", "qdisc", "replace", "dev", "eth0", "root", "tbf", "rate", rate, "burst", burst, "latency", "100ms"));
    }

    /// <summary>Drops, silently, all that these hosts send to the others and, unless it is one way, all that those send back.</summary>
    public void Cut(IReadOnlyCollection<int> side, bool isOneWay = false)
    {
        int[] others = [.. Enumerable.Range(0, Count).Except(side)];
        Array.ForEach(others, host => Drop(host, from: side));
        foreach (int host in isOneWay ? [] : side)
            Drop(host, from: others);
    }

    public void Heal()
    {
        for (int host = 0; host < Count; host++)
            Run(On(host, "nft", "flush chain ip cuts input"));
    }

    /// <summary>Resets every TCP connection between two hosts.</summary>
    public void Reset(int host, int other) => Run(On(host, "ss", "--kill", "--tcp", "dst", AddressOf(other)));

    public void Dispose() => _namespaces.ForEach(name => Run("ip", "netns", "delete", name));

    private static void Run(params string[] command)
    {
        var start = new ProcessStartInfo(command[0], command[1..]) { RedirectStandardOutput = true, RedirectStandardError = true };
        using Process process = Process.Start(start)!;
        process.StandardOutput.ReadToEnd();
        string errors = process.StandardError.ReadToEnd();
        process.WaitForExit();
        if (process.ExitCode != 0)
            throw new InvalidOperationException($"{string.Join(' ', command)} failed: {errors}");
    }

    private string AddNamespace(string suffix)
    {
        Run("ip", "netns", "add", $"{_prefix}-{suffix}");
        _namespaces.Add($"{_prefix}-{suffix}");
        return _namespaces[^1];
    }

    private void Drop(int host, IEnumerable<int> from) =>
        Run(On(host, "nft", $"add rule ip cuts input ip saddr {{ {string.Join(", ", from.Select(AddressOf))} }} drop"));
}
