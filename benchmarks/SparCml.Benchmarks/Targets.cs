using System.Text.Json.Nodes;

namespace SparCml.Benchmarks;

/// <summary>The speed targets on two ranks. Each prints its figures and whether it is met.</summary>
/// <remarks>
/// The peers' runner takes <c>c|mpi|gloo LINK RANKS DIMENSION DENSITY ROUNDS</c>, and prints a JSON line with <c>peer</c> and
/// <c>median_ms</c> for each. <c>benchmarks/peers/run</c> is one.
/// </remarks>
internal static class Targets
{
    private const int Large = 1 << 24;
    private const double Usual = 0.00781;

    /// <summary>Two ranks with <c>auto</c> and the peers, in turns. A target is the least ratio of a peer's time to ours.</summary>
    public static bool AgainstPeers(string runner) => Array.TrueForAll(
    [
        Row(runner, Large, Usual, ("tcp", "openmpi-dense", 30), ("tcp", "openmpi-allgather", 2), ("tcp", "gloo-sparse", 20)),
        Row(runner, Large, Usual, ("shm", "openmpi-dense", 25), ("shm", "openmpi-allgather", 2.5), ("mpi", "openmpi-dense", 15)),
        .. from link in (string[])["tcp", "shm"]
           from density in (double[])[0.0001, 0.001, 0.1, 0.3, 1]
           select Row(runner, Large, density, density < 0.3 ? (link, null, 1.3) : (link, "openmpi-dense", 1)),
        Row(runner, 1024, 0.05, ("tcp", null, 1 / 1.5)),
        Row(runner, 1024, 0.05, ("shm", null, 1 / 10.0)),
    ], isMet => isMet);

    /// <summary>How the time follows the instruction set, the dimension and the entry count.</summary>
    public static bool Scaling()
    {
        Dictionary<string, double> times = Timing.Medians(() =>
        [
            ("usual", Ours("tcp", Large, Usual)),
            ("AVX-512 off", Ours("tcp", Large, Usual, ("DOTNET_EnableAVX512", "0"))),
            ("16 times the dimension", Ours("tcp", 16 * Large, Usual / 16)),
            ("and ten times the entries", Ours("tcp", 16 * Large, 10 * Usual / 16)),
        ]);
        return AtMost("AVX-512 off", 1.5) & AtMost("16 times the dimension", 1.3) & AtMost("and ten times the entries", 12);

        bool AtMost(string name, double most) =>
            Timing.Report($"{name}: {times[name]:g3} ms against {times["usual"]:g3}", times[name] / times["usual"], 0, most);
    }

    /// <summary>Virtual time against real processes on a paced link.</summary>
    public static bool Simulator() => Array.TrueForAll(Array.ConvertAll([2, 4, 8], ranks =>
    {
        string[] paced = ["--ranks", $"{ranks}", "--link", "1gbit"];
        double real = Timing.Medians(() => [("real", Bench(paced))])["real"];
        double simulated = Bench([.. paced, "--transport", "simulated"]);
        return Timing.Report($"{ranks} ranks: simulated {simulated:g3} ms against {real:g3}", simulated / real, 0.8, 1.2);
    }), isMet => isMet);

    /// <summary>All of a row's targets are on one link; one that names no peer is against the fastest.</summary>
    private static bool Row(string runner, int dimension, double density, params (string Transport, string? Peer, double Least)[] targets)
    {
        bool isTcp = targets[0].Transport == "tcp";
        bool needsGloo = isTcp && targets.Any(target => target.Peer is null or "gloo-sparse");
        string[] transports = [.. targets.Select(target => target.Transport).Distinct()];
        string[] problem = [isTcp ? "loopback" : "shm", "2", $"{dimension}", $"{density}", dimension < Large ? "2000" : "9"];
        Dictionary<string, double> times = Timing.Medians(() =>
        [
            .. transports.Select(transport => (transport, Ours(transport, dimension, density))),
            .. ((string[])(needsGloo ? ["mpi", "gloo"] : ["mpi"])).SelectMany(peer => Timing.Peer([runner, peer, .. problem])),
        ]);
        Console.WriteLine($"N {dimension} at {density}: {Timing.Describe(times)}");
        return targets.Count(target =>
        {
            string peer = target.Peer ?? times.Keys.Except(transports).MinBy(name => times[name])!;
            return Timing.Report($"  {peer} against {target.Transport}", times[peer] / times[target.Transport], target.Least);
        }) == targets.Length;
    }

    private static double Ours(string transport, int dimension, double density, params (string, string)[] variables) =>
        Bench(["--transport", transport, "--dimension", $"{dimension}", "--density", $"{density}"], variables);

    private static double Bench(string[] arguments, params (string, string)[] variables)
    {
        JsonNode result = Commands.JsonLines([.. Commands.Tool, "bench", "--algorithm", "auto", "--json", .. arguments], variables)[^1];
        return Timing.Milliseconds(result);
    }
}
