using System.Text.Json;
using System.Text.Json.Nodes;
using SparCml.Cli;
using SparCml.Cli.Bench;

namespace SparCml.Benchmarks.Figures;

/// <summary>Measures the paper's figures: time against rank count and against density, and fill-in against rank count.</summary>
internal static class Sweep
{
    public const int RanksDimension = 1 << 20;
    public const int DensityDimension = 1 << 22;
    public const double Density = 0.00781;

    private const int Inputs = 5;
    private const int Rounds = 10;

    /// <param name="folder">Where the table and the pictures go.</param>
    /// <param name="runner">The peers' runner, if they are to be added.</param>
    public static List<Point> Run(string folder, string? runner)
    {
        Directory.CreateDirectory(folder);
        List<Point> points = [];
        foreach (double density in (double[])[0.0001, 0.001, Density, 0.03, 0.1, 0.3, 1])
        {
            points.AddRange(Real("density", new Workload(2, DensityDimension, density, Pattern.Uniform), "unlimited"));
            points.AddRange(runner is null ? [] : Peers(runner, density));
        }

        foreach (int ranks in (int[])[2, 4, 8, 16, 32, 64, 128])
        {
            var workload = new Workload(ranks, RanksDimension, Density, Pattern.Uniform);
            points.AddRange([.. ranks <= 8 ? Real("ranks", workload, "1gbit") : [], .. Simulated(workload)]);
        }

        File.WriteAllLines(Path.Combine(folder, "sweep.csv"), points.Select(point => point.ToCsv()).Prepend(Point.Heading));
        Pictures.Draw(points, folder);
        return points;
    }

    /// <summary>One rank's part in a real cell. Rank 0 prints the points.</summary>
    public static async Task RunRankAsync(string figure, string workloadJson)
    {
        await using Communicator world = await Communicator.JoinAsync();
        Workload workload = JsonSerializer.Deserialize<Workload>(workloadJson)!;
        List<Measurement> all = [];
        for (int seed = 0; seed < Inputs; seed++)
        {
            using var bench = new LiveBench(world, workload with { Seed = seed }) { IsCompiled = seed > 0 };
            foreach (Algorithm algorithm in Enum.GetValues<Algorithm>())
                all.Add(await bench.MeasureAsync(new() { Algorithm = algorithm }, Rounds, default));
        }

        foreach (Point point in world.Rank == 0 ? Pool(figure, "real", workload, all) : [])
            Output.Line(JsonSerializer.Serialize(point));
    }

    private static IEnumerable<Point> Pool(string figure, string source, Workload workload, List<Measurement> all) =>
        all.GroupBy(measurement => measurement.Algorithm).Select(inputs => Point.Of(figure, source, workload, [.. inputs]));

    private static IEnumerable<Point> Real(string figure, Workload workload, string link)
    {
        Console.Error.WriteLine($"{workload.Ranks} processes at density {workload.Density}");
        string[] rank = ["dotnet", typeof(Sweep).Assembly.Location, "figures-rank", figure, JsonSerializer.Serialize(workload)];
        return Commands.JsonLines(
            [.. Commands.Tool, "run", "-n", $"{workload.Ranks}", "--", .. rank], ("SPARCML_TRANSPORT", "tcp"), ("SPARCML_LINK", link))
            .Select(line => line.Deserialize<Point>()!);
    }

    /// <summary>Every warm round of an input takes the same virtual time, so one stands for all ten.</summary>
    private static IEnumerable<Point> Simulated(Workload workload)
    {
        Console.Error.WriteLine($"{workload.Ranks} simulated ranks");
        List<Measurement> all = [];
        for (int seed = 0; seed < Inputs; seed++)
        {
            using var bench = new SimulatedBench(workload with { Seed = seed }, SimulatedBench.Link(1e9, null));
            all.AddRange(Enum.GetValues<Algorithm>().Select(algorithm => bench.Measure(new() { Algorithm = algorithm }, 1, default)));
        }

        return Pool("ranks", "simulated", workload, all);
    }

    private static IEnumerable<Point> Peers(string runner, double density) =>
        from peer in (string[])["mpi", "gloo"]
        from JsonNode line in Commands.JsonLines([runner, peer, "loopback", "2", $"{DensityDimension}", $"{density}", $"{Rounds}"])
        select new Point("density", "peer", (string)line["peer"]!, 2, density, (double)line["median_ms"]!);
}
