using System.Text.Json.Nodes;
using SparCml.Tests.Support;

namespace SparCml.Benchmarks;

/// <summary>PyTorch's collectives and a training step against Gloo, on network namespaces that send a gigabit each.</summary>
/// <remarks>It needs root.</remarks>
internal static class HostTargets
{
    private const int TensorBytes = 4 << 20;

    private static readonly (string Case, double Least)[] s_onOneHost = [("4MiB", 4), ("64MiB", 2.5), ("all_gather", 3), ("broadcast", 2)];
    private static readonly (string Case, double Least)[] s_onTwoHosts = [("4MiB", 1.5), ("all_gather", 1.5), ("broadcast", 2.5)];
    private static readonly (string Case, double Least)[] s_onFourHosts = [("4MiB", 0.95), ("all_gather", 0.95), ("broadcast", 2.2)];

    // Each does only what no back end can leave out of another case, and is set against Gloo's time for that one.
    private static readonly (string Case, string LimitOf)[] s_limits = [("floor", "4MiB"), ("step alone", "step")];

    /// <param name="rank">The command of a rank, which takes the names of the cases.</param>
    /// <returns>The races in milliseconds, and whether a host has sent a tensor only once.</returns>
    public static (List<Race> Races, bool SendsOnce) Run(string[] rank)
    {
        (List<Race> Races, bool SendsOnce)[] rows =
        [
            Row(rank, [2], [.. s_onOneHost, ("rows", 4), ("bfloat16", 4), ("step", 3.5)]),
            Row(rank, [4], [.. s_onOneHost, ("rows", 6), ("bfloat16", 4), ("step", 4)]),
            Row(rank, [8], [.. s_onOneHost, ("rows", 6), ("bfloat16", 4), ("step", 4)]),
            Row(rank, [4, 4], [.. s_onTwoHosts, ("rows", 3), ("bfloat16", 1), ("step", 4)]),
            Row(rank, [3, 3], [.. s_onTwoHosts, ("rows", 3), ("bfloat16", 1), ("step", 4)]),
            Row(rank, [1, 1, 1, 1], [.. s_onFourHosts, ("rows", 1.6), ("bfloat16", 0.95), ("step", 3)]),
        ];
        return ([.. rows.SelectMany(row => row.Races)], Array.TrueForAll(rows, row => row.SendsOnce));
    }

    /// <summary>An update of a gigabyte of weights on three hosts.</summary>
    /// <param name="rank">The command of a rank.</param>
    /// <returns>The race in seconds, and the bytes that the group sends for a change and a receiver.</returns>
    public static (Race Race, double BytesOfChange) Weights(string[] rank)
    {
        JsonNode line = Measure(rank, [1, 1, 1])[^1];
        var race = new Race("3 hosts", "1 GB of weights", (double)line["seconds"]!, (double)line["gloo_seconds"]!, Target: 10);
        return (race.Report("Gloo's broadcast", "s"), (double)line["bytes_a_change"]!);
    }

    private static (List<Race> Races, bool SendsOnce) Row(string[] rank, int[] layout, (string Case, double Least)[] targets)
    {
        string setup = layout is [var ranks] ? $"1 host, {ranks} ranks" : $"{layout.Length} hosts, {layout[0]} on each";
        string[] cases = [.. targets.Select(target => target.Case), .. s_limits.Select(limit => limit.Case)];
        Dictionary<string, JsonNode> lines = Measure([.. rank, .. cases], layout).ToDictionary(line => (string)line["case"]!);
        Race RaceOf(string ours, string gloos, double least) =>
            new Race(setup, ours, (double)lines[ours]["sparcml_ms"]!, (double)lines[gloos]["gloo_ms"]!, least).Report("Gloo", "ms");
        List<Race> races =
        [
            .. targets.Select(target => RaceOf(target.Case, target.Case, target.Least)),
            .. s_limits.Select(limit => RaceOf(limit.Case, limit.LimitOf, least: 0)),
        ];

        bool SendsOnce(string name) =>
            Timing.Report($"{setup}, {name}: a host's bytes in tensors", (double)lines[name]["host_bytes"]! / TensorBytes, most: 1.1);
        return (races, layout.Length != 2 || (SendsOnce("4MiB") & SendsOnce("broadcast")));
    }

    /// <returns>The first rank's lines.</returns>
    private static List<JsonNode> Measure(string[] command, int[] layout)
    {
        using var hosts = new TestHosts(layout.Length);
        int[] hostOfRank = [.. layout.SelectMany((ranks, host) => Enumerable.Repeat(host, ranks))];
        for (int host = 0; host < layout.Length; host++)
            hosts.Limit(host, "1gbit", burst: "128kb");
        Task<List<JsonNode>>[] ranks = [.. hostOfRank.Select((host, rank) => Task.Factory.StartNew(
            () => Commands.JsonLines(
                hosts.On(host, command),
                ("RANK", $"{rank}"), ("WORLD_SIZE", $"{hostOfRank.Length}"),
                ("MASTER_ADDR", TestHosts.AddressOf(0)), ("MASTER_PORT", "29500"),
                ("GLOO_SOCKET_IFNAME", "eth0"), ("SPARCML_MACHINE", $"host-{host}"), ("SPARCML_TRUSTED_NETWORK", "on"),
                ("OMP_NUM_THREADS", "1"), ("TORCH_CPP_LOG_LEVEL", "ERROR")),
            default, TaskCreationOptions.LongRunning, TaskScheduler.Default))];
        Task.WaitAll(ranks);
        return ranks[0].Result;
    }
}
