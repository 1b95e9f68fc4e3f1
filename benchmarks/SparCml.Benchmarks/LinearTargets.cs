using System.Diagnostics;
using System.Text.Json.Nodes;

namespace SparCml.Benchmarks;

/// <summary>What ranks gain a linear model, on generated rows in the shape of the URL set.</summary>
internal static class LinearTargets
{
    private const int RowsOfStep = 8000;
    private const int StepsOfEpoch = 5;

    /// <summary>Whole commands on 400,000 rows, less the time that the same command takes on a few rows.</summary>
    public static bool SecondRank() => WithRows([400_000, 1000], files =>
    {
        Dictionary<string, double> seconds = Timing.Medians(() =>
        [
            ("one", Seconds(files[0], "--threads", "1")),
            ("two", Seconds(files[0], "--ranks", "2")),
            ("start of one", Seconds(files[1], "--threads", "1")),
            ("start of two", Seconds(files[1], "--ranks", "2")),
        ]);
        return Timing.Report(
            $"one thread {seconds["one"]:0.0} s, of which start-up {seconds["start of one"]:0.0}; "
                + $"two ranks {seconds["two"]:0.0} s, of which {seconds["start of two"]:0.0}",
            (seconds["one"] - seconds["start of one"]) / (seconds["two"] - seconds["start of two"]),
            least: 1.3);
    });

    /// <summary>The paper's comparison: a step of SGD's communication, sparse against dense, on eight ranks paced to a gigabit.</summary>
    public static bool Communication() => WithRows([StepsOfEpoch * RowsOfStep], files =>
    {
        double sparse = MillisecondsOfStep(files[0], "auto", steps: 600);
        double dense = MillisecondsOfStep(files[0], "dense", steps: 200);
        return Timing.Report($"a step's communication: sparse {sparse:g3} ms, dense {dense:g3} ms", dense / sparse, least: 23.8);
    });

    private static double MillisecondsOfStep(string file, string algorithm, int steps)
    {
        JsonNode result = Train(
            file, "--ranks", "8", "--link", "1gbit", "--solver", "sgd", "--algorithm", algorithm,
            "--batch-size", $"{RowsOfStep}", "--epochs", $"{steps / StepsOfEpoch}");
        return 1000 * (double)result["communication_seconds"]! / steps;
    }

    private static double Seconds(string file, params string[] flags)
    {
        var clock = Stopwatch.StartNew();
        return (bool)Train(file, flags)["converged"]!
            ? clock.Elapsed.TotalSeconds
            : throw new InvalidOperationException($"Training with {string.Join(' ', flags)} did not converge.");
    }

    private static JsonNode Train(string file, params string[] flags) =>
        Commands.JsonLines([.. Commands.Tool, "train", file, "--json", .. flags])[^1];

    private static bool WithRows(int[] rowCounts, Func<string[], bool> measure)
    {
        DirectoryInfo scratch = Directory.CreateTempSubdirectory("sparcml-url-");
        try
        {
            string[] files = [.. rowCounts.Select(rows => Path.Combine(scratch.FullName, $"{rows}.svm"))];
            foreach ((string file, int rows) in files.Zip(rowCounts))
                DataGenerator.Shapes["url"].Write(file, rows);
            return measure(files);
        }
        finally
        {
            scratch.Delete(recursive: true);
        }
    }
}
