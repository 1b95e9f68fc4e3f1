using System.Text.Json.Nodes;

namespace SparCml.Benchmarks;

/// <summary>The targets at several rank counts: against sparse C, and against SparCML's own fixed algorithms.</summary>
internal static class SparseTargets
{
    private const double Usual = 0.00781;

    // All ranks share this one link, in a network namespace that ends with them.
    private static readonly string[] s_onShapedLink =
    [
        "unshare", "--net", "sh", "-ec",
        "ip link set lo up; tc qdisc add dev lo root tbf rate 1gbit burst 256kb latency 200ms; exec \"$@\"", "shaped",
    ];

    private static readonly (string Link, Problem Problem, double LeastRatio)[] s_targets =
    [
        ("shm", new(2, 1 << 24, Usual), 3),
        ("shm", new(2, 1 << 24, 0.1), 2.5),
        ("shm", new(4, 1 << 24, Usual), 3),
        ("shm", new(8, 1 << 22, Usual), 3),
        ("shm", new(16, 1 << 22, Usual), 4),
        ("shm", new(3, 1 << 22, 0.02), 2.5),
        ("shm", new(7, 1 << 22, Usual), 2.5),
        ("shm", new(2, 1024, 0.05), 0.25),
        ("tcp", new(2, 1 << 24, Usual), 2),
        ("tcp", new(2, 1 << 24, 0.1), 1.5),
        ("tcp", new(4, 1 << 24, Usual), 1.5),
        ("tcp", new(8, 1 << 22, Usual), 1.3),
        ("tcp", new(3, 1 << 22, 0.02), 1.3),
        ("tcp", new(6, 1 << 22, 0.02), 1.3),
        ("tcp", new(2, 1024, 0.05), 0.67),
        ("1gbit", new(2, 1 << 24, Usual), 1.54),
        ("1gbit", new(8, 1 << 22, Usual), 1.38),
    ];

    /// <summary>Sets <c>auto</c> against the faster of the C peer's algorithms. The rows on a shaped link need root.</summary>
    /// <returns>The races, in milliseconds.</returns>
    public static List<Race> AgainstC(string runner, string[] links) =>
    [
        .. s_targets.Where(target => links.Contains(target.Link) && (target.Link != "1gbit" || Environment.IsPrivilegedProcess))
            .Select(target => Row(runner, target.Problem, target.Link, target.LeastRatio)),
    ];

    /// <summary>
    /// Sets <c>auto</c> against the best fixed algorithm on real processes, and its bytes against those of its other runs.
    /// </summary>
    public static bool Choice()
    {
        bool areMet = true;
        foreach (Problem problem in (Problem[])[new(2, 1 << 22, Usual), new(3, 1 << 22, 0.02), new(4, 1 << 22, Usual),
            new(8, 1 << 22, Usual)])
        {
            foreach (string transport in (string[])["tcp", "shm"])
            {
                JsonNode[] lines = [.. Enumerable.Range(0, Timing.Runs).SelectMany(_ => Commands.JsonLines(problem.Bench(transport)))];
                ILookup<string, JsonNode> byAlgorithm = lines.ToLookup(line => (string)line["algorithm"]!);
                var times = byAlgorithm.ToDictionary(runs => runs.Key, runs => Timing.Median(runs.Select(Timing.Milliseconds)));
                long[] bytes = [.. byAlgorithm["auto"].Select(line => (long)line["bytes_sent"]!)];
                (string best, double bestTime) = times.Where(time => time.Key != "auto").MinBy(time => time.Value);
                Console.WriteLine($"{problem} over {transport}: {Timing.Describe(times)}");
                areMet &= Timing.Report($"  auto against {best}", times["auto"] / bestTime, most: 1.15);
                areMet &= Timing.Report("  the most bytes of a run against the fewest", (double)bytes.Max() / bytes.Min(), most: 1.1);
            }
        }

        return areMet;
    }

    private static Race Row(string runner, Problem problem, string over, double leastRatio)
    {
        string[] prefix = over == "1gbit" ? s_onShapedLink : [];
        string transport = over == "shm" ? "shm" : "tcp";
        string[] ours = [.. prefix, .. problem.Bench(transport), "--algorithm", "auto"];
        string rounds = problem.Dimension < 1 << 20 ? "2000" : prefix is [] ? "31" : "9";
        string link = transport == "tcp" ? "loopback" : "shm";
        string[] peer = [.. prefix, runner, "c", link, $"{problem.Ranks}", $"{problem.Dimension}", $"{problem.Density}", rounds];
        Dictionary<string, double> times =
            Timing.Medians(() => [("auto", Timing.Milliseconds(Commands.JsonLines(ours)[^1])), .. Timing.Peer(peer)]);
        double fastestPeer = times.Where(time => time.Key != "auto").Min(time => time.Value);
        return new Race($"{problem}", over, times["auto"], fastestPeer, leastRatio).Report("C", "ms");
    }

    private sealed record Problem(int Ranks, int Dimension, double Density)
    {
        public string[] Bench(string transport) =>
        [
            .. Commands.Tool, "bench", "--json", "--transport", transport,
            "--ranks", $"{Ranks}", "--dimension", $"{Dimension}", "--density", $"{Density}",
        ];

        public override string ToString() => $"{Ranks} ranks, 2^{Math.Log2(Dimension)} at {100 * Density:g3}%";
    }
}
