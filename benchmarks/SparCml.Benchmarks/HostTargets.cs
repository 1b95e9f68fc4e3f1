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
    private static readonly (string Case, string What)[] s_limits =
        [("floor", "one pass over 4 MiB and a barrier"), ("step alone", "the step with no DDP and no communication")];

    /// <param name="rank">The command of a rank, which takes the names of the cases.</param>
    public static bool Run(string[] rank) =>
        Row(rank, [2], [.. s_onOneHost, ("rows", 4), ("bfloat16", 4), ("step", 3.5)])
        & Row(rank, [4], [.. s_onOneHost, ("rows", 6), ("bfloat16", 4), ("step", 4)])
        & Row(rank, [8], [.. s_onOneHost, ("rows", 6), ("bfloat16", 4), ("step", 4)])
        & Row(rank, [4, 4], [.. s_onTwoHosts, ("rows", 3), ("bfloat16", 1), ("step", 4)])
        & Row(rank, [3, 3], [.. s_onTwoHosts, ("rows", 3), ("bfloat16", 1), ("step", 4)])
        & Row(rank, [1, 1, 1, 1], [.. s_onFourHosts, ("rows", 1.6), ("bfloat16", 0.95), ("step", 3)]);

    /// <summary>An update of a gigabyte of weights on three hosts.</summary>
    /// <param name="rank">The command of a rank.</param>
    public static bool Weights(string[] rank)
    {
        JsonNode line = Measure(rank, [1, 1, 1])[^1];
        double ours = (double)line["seconds"]!;
        double gloo = (double)line["gloo_seconds"]!;
        return Timing.Report($"1 GB of weights: {ours:g3} s, Gloo's broadcast {gloo:g3} s", gloo / ours, least: 10)
            & Timing.Report("  bytes that the group sends for a change and a receiver", (double)line["bytes_a_change"]!, most: 1.5);
    }

    private static bool Row(string[] rank, int[] layout, (string Case, double Least)[] targets)
    {
        bool areMet = true;
        string[] cases = [.. targets.Select(target => target.Case), .. s_limits.Select(limit => limit.Case)];
        List<JsonNode> lines = Measure([.. rank, .. cases], layout);
        foreach ((JsonNode line, (string name, double least)) in lines.Zip(targets))
        {
            double ours = (double)line["sparcml_ms"]!;
            double gloo = (double)line["gloo_ms"]!;
            areMet &= Timing.Report($"{string.Join(',', layout)} {name}: {ours:g3} ms, Gloo {gloo:g3} ms", gloo / ours, least);
            if (layout.Length == 2 && name is "4MiB" or "broadcast")
                areMet &= Timing.Report("  a host's bytes against the tensor's", (double)line["host_bytes"]! / TensorBytes, most: 1.1);
        }

        foreach ((JsonNode line, (_, string what)) in lines[targets.Length..].Zip(s_limits))
            Console.WriteLine($"{string.Join(',', layout)} {what}: {(double)line["sparcml_ms"]!:g3} ms");
        return areMet;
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
