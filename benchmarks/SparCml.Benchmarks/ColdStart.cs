using System.Diagnostics;
using System.Text.Json.Nodes;
using SparCml.Cli.Bench;

namespace SparCml.Benchmarks;

/// <summary>Sets a program's calls 10 to 110 against its warm ones, with the runtime's default settings.</summary>
internal static class ColdStart
{
    private const int FirstEarlyCall = 10;
    private const int EarlyCalls = 100;

    // This project's own settings are the tool's.
    private static readonly (string, string)[] s_defaults = [("DOTNET_TieredPGO", "1"), ("DOTNET_gcConcurrent", "1")];

    public static bool Run() => Measure(ranks: 2, dimension: 1 << 24) & Measure(ranks: 8, dimension: 1 << 22);

    /// <summary>
    /// Sums for so long that the compiler has gone quiet. The first rank prints the mean time of early calls and of late ones.
    /// </summary>
    public static async Task RunRankAsync(int dimension)
    {
        await using Communicator world = await Communicator.JoinAsync();
        using SparseVector<float> input = new Workload(world.Size, dimension, 0.00781, Pattern.Uniform).Input(world.Rank);
        await MeanMillisecondsAsync(FirstEarlyCall);
        double[] early = [await MeanMillisecondsAsync(EarlyCalls)];
        await world.AllReduceInPlaceAsync<double>(early, new() { Reduction = Reduction.Max });

        // Calls get faster as it goes on, so each second's count follows from the second before.
        double[] latest = [.. early];
        for (int second = 0; second < 2 + (2 * world.Size); second++)
        {
            latest[0] = await MeanMillisecondsAsync((int)Math.Ceiling(1000 / latest[0]));
            await world.AllReduceInPlaceAsync<double>(latest, new() { Reduction = Reduction.Max });
        }

        double warm = await MeanMillisecondsAsync((int)Math.Ceiling(2000 / latest[0]));
        if (world.Rank == 0)
            Console.WriteLine(new JsonObject { ["early"] = early[0], ["warm"] = warm }.ToJsonString());

        async Task<double> MeanMillisecondsAsync(int calls)
        {
            long start = Stopwatch.GetTimestamp();
            for (int call = 0; call < calls; call++)
                (await world.AllReduceAsync(input)).Dispose();
            return Stopwatch.GetElapsedTime(start).TotalMilliseconds / calls;
        }
    }

    private static bool Measure(int ranks, int dimension)
    {
        string[] rank = ["dotnet", typeof(ColdStart).Assembly.Location, "cold-rank", $"{dimension}"];
        Dictionary<string, double> times = Timing.Medians(() =>
        {
            JsonNode line = Commands.JsonLines([.. Commands.Tool, "run", "-n", $"{ranks}", "--", .. rank], s_defaults)[0];
            return [("early", (double)line["early"]!), ("warm", (double)line["warm"]!)];
        });
        return Timing.Report($"{ranks} ranks: {Timing.Describe(times)}", times["early"] / times["warm"], most: 1.5);
    }
}
