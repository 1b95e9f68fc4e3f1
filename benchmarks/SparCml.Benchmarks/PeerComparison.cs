using System.Diagnostics;
using System.Text.Json.Nodes;

namespace SparCml.Benchmarks;

/// <summary>Times <c>auto</c> and the peers on the same input, in turns, and prints the median of each over the runs.</summary>
/// <remarks>
/// The peers' runner takes <c>mpi|gloo LINK RANKS DIMENSION DENSITY ROUNDS</c>, and prints a JSON line with <c>peer</c> and
/// <c>median_ms</c> for each.
/// </remarks>
internal static class PeerComparison
{
    public static void Run(string runner, string transport, string dimension, string density, int runs)
    {
        string[] problem = ["2", dimension, density, dimension.Length < 6 ? "2000" : "9"];
        List<string[]> commands =
        [
            ["dotnet", typeof(Cli.Flags).Assembly.Location, "bench", "--dimension", dimension, "--density", density, "--transport", transport, "--algorithm", "auto", "--json"],
            [runner, "mpi", transport == "tcp" ? "loopback" : "shm", .. problem],
        ];
        if (transport == "tcp")
            commands.Add([runner, "gloo", "loopback", .. problem]);
        ILookup<string, JsonNode> results = Enumerable.Range(0, runs).SelectMany(_ => commands.SelectMany(Lines))
            .ToLookup(line => (string?)line["peer"] ?? "sparcml");
        double Median(string name, string field) => results[name].Select(line => (double)line[field]!).Order().ElementAt(runs / 2);
        double ours = Median("sparcml", "median_ms");
        Console.WriteLine(
            $"N {dimension}, density {density}, {transport}: sparcml {ours:g4} ms, {Median("sparcml", "allocated_bytes")} B allocated"
            + string.Concat(
                results.Skip(1)
                    .Select(peer => $"; {peer.Key} {Median(peer.Key, "median_ms"):g4} ms ({Median(peer.Key, "median_ms") / ours:0.00}x)")));
    }

    private static List<JsonNode> Lines(string[] command)
    {
        using Process process = Process.Start(new ProcessStartInfo(command[0], command[1..]) { RedirectStandardOutput = true })!;
        string output = process.StandardOutput.ReadToEnd();
        process.WaitForExit();
        return process.ExitCode == 0
            ? [.. output.Split('\n', StringSplitOptions.RemoveEmptyEntries).Select(line => JsonNode.Parse(line)!)]
            : throw new InvalidOperationException($"{string.Join(' ', command)} exited with status {process.ExitCode}.");
    }
}
