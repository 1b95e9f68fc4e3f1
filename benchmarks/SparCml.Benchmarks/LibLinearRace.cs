using System.Diagnostics;
using System.Globalization;
using System.Text.Json.Nodes;
using SparCml.Learning.Linear;

namespace SparCml.Benchmarks;

/// <summary>
/// Times whole commands: <c>sparcml train</c> with no tuning flags, against LIBLINEAR's fastest way to as low an objective.
/// </summary>
/// <remarks>The file has the labels −1 and +1, and C is 1. LIBLINEAR's objective is computed here, from the model that it saves.</remarks>
internal sealed class LibLinearRace(string path, string scratch, int turnCount)
{
    // By loss, LIBLINEAR's solvers, each with tolerances from loose to tight.
    private static readonly Dictionary<string, (int Solver, double[] Tolerances)[]> s_ways = new()
    {
        ["logistic"] = [(7, [12, 8, 6, 4, 2, 0.5, 0.1]), (0, [0.2, 0.05, 0.01, 0.005, 0.002, 0.001, 0.0001])],
        ["hinge"] = [(3, [2, 1.5, 1, 0.5, 0.25, 0.1, 0.01])],
    };

    private readonly Row[] _rows =
    [
        .. new ShardReader(0, 1, Environment.ProcessorCount, () => new LibSvmParser(addsBias: false, keepsSpellings: false))
            .Read([path], default).SelectMany(piece => piece.Rows),
    ];

    private string ModelPath => Path.Combine(scratch, "model");

    /// <returns>The races, in seconds.</returns>
    public static List<Race> Run(string path, int turnCount)
    {
        DirectoryInfo scratch = Directory.CreateTempSubdirectory("sparcml-race-");
        try
        {
            var race = new LibLinearRace(path, scratch.FullName, turnCount);
            return [.. race.RacesOf("logistic"), .. race.RacesOf("hinge")];
        }
        finally
        {
            scratch.Delete(recursive: true);
        }
    }

    private Race[] RacesOf(string loss)
    {
        string[] train = [.. Commands.Tool, "train", path, "--loss", loss, "--json", "--model", ModelPath];
        string[] twoRanks = [.. train, "--ranks", "2"];
        JsonNode result = Commands.JsonLines(twoRanks)[^1];
        Console.WriteLine($"{loss}: {result.ToJsonString()}");
        if (!(bool)result["converged"]! || FindFastest(loss, (double)result["objective"]!) is not { } theirs)
            throw new InvalidOperationException($"With the {loss} loss, one of the two has not reached the objective.");

        string[][] commands = [twoRanks, ["taskset", "--cpu-list", "0", .. train], theirs];
        double[][] turns = [.. Enumerable.Range(0, turnCount).Select(_ => Array.ConvertAll(commands, command => Seconds(command)))];
        double[] medians = [.. commands.Select((_, which) => Timing.Median(turns.Select(turn => turn[which])))];
        string peer = string.Join(' ', theirs[..^2]);
        return
        [
            new Race(loss, "two ranks", medians[0], medians[2], Target: 2).Report(peer, "s"),
            new Race(loss, "one core", medians[1], medians[2], Target: 1).Report(peer, "s"),
        ];
    }

    private string[]? FindFastest(string loss, double objective)
    {
        string[]? fastest = null;
        double limit = 300;
        foreach ((int solver, double[] tolerances) in s_ways[loss])
        {
            // A tighter tolerance takes longer and comes nearer, so the loosest that will do is found by halving.
            int first = 0;
            int last = tolerances.Length - 1;
            while (first <= last)
            {
                int middle = (first + last) / 2;
                string[] command = ["liblinear-train", "-q", "-s", $"{solver}", "-e", $"{tolerances[middle]}", path, ModelPath];
                double seconds = Seconds(command, limit);
                double reached = seconds < limit ? ObjectiveOfModel(loss) : double.NaN;
                Console.WriteLine($"  -s {solver} -e {tolerances[middle]}: {reached:g6} in {seconds:0.0} s");
                if (reached > objective)
                    first = middle + 1;
                else
                    last = middle - 1;
                if (!(reached <= objective))
                    continue;
                fastest = command;
                limit = seconds;
            }
        }

        return fastest;
    }

    /// <returns>Infinity if it was ended at the limit.</returns>
    private static double Seconds(string[] command, double limit = 600)
    {
        var clock = Stopwatch.StartNew();
        using Process process = Process.Start(new ProcessStartInfo(command[0], command[1..]) { RedirectStandardOutput = true })!;
        process.BeginOutputReadLine();
        if (process.WaitForExit(TimeSpan.FromSeconds(limit)))
            return process.ExitCode == 0 ? clock.Elapsed.TotalSeconds : throw new InvalidOperationException($"{command[0]} failed.");
        process.Kill(entireProcessTree: true);
        process.WaitForExit();
        return double.PositiveInfinity;
    }

    private double ObjectiveOfModel(string loss)
    {
        // The weights are those of the first label, and of the indices from 1.
        double sign = File.ReadLines(ModelPath).First(line => line.StartsWith("label", StringComparison.Ordinal)) == "label 1 -1" ? 1 : -1;
        IEnumerable<string> weightLines = File.ReadLines(ModelPath).SkipWhile(line => line != "w").Skip(1);
        double[] weights = [0, .. weightLines.Select(line => sign * double.Parse(line, CultureInfo.InvariantCulture))];
        double losses = _rows.Select(row => row.Label * row.ExactDot(weights))
            .Sum(margin => loss == "hinge" ? Math.Max(0, 1 - margin) : Math.Log(1 + Math.Exp(-margin)));
        return (losses + (weights.Sum(weight => weight * weight) / 2)) / _rows.Length;
    }
}
