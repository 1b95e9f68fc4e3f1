using System.Text.Json.Nodes;

namespace SparCml.Benchmarks;

/// <summary>What the speed targets share: runs in turns, and a figure set against its target.</summary>
internal static class Timing
{
    public const int Runs = 5;

    /// <summary>Repeats a run that gives several figures, and takes the median of each.</summary>
    public static Dictionary<string, double> Medians(Func<(string Name, double Figure)[]> run) =>
        Enumerable.Range(0, Runs).SelectMany(_ => run()).GroupBy(figure => figure.Name, figure => figure.Figure)
            .ToDictionary(figures => figures.Key, Median);

    public static double Median(IEnumerable<double> figures)
    {
        double[] ordered = [.. figures.Order()];
        return ordered[ordered.Length / 2];
    }

    public static double Milliseconds(JsonNode line) => (double)line["median_ms"]!;

    /// <summary>Runs a command that prints a line with <c>peer</c> and <c>median_ms</c> for each of a peer's ways.</summary>
    public static IEnumerable<(string Name, double Milliseconds)> Peer(string[] command) =>
        Commands.JsonLines(command).Select(line => ((string)line["peer"]!, Milliseconds(line)));

    public static string Describe(Dictionary<string, double> milliseconds) =>
        string.Join(", ", milliseconds.Select(time => $"{time.Key} {time.Value:g3} ms"));

    /// <returns>Whether the target is met.</returns>
    public static bool Report(string what, double ratio, double least = 0, double most = double.MaxValue)
    {
        bool isMet = ratio >= least && ratio <= most;
        string target = most == double.MaxValue ? $"at least {least:g3}" : least == 0 ? $"at most {most}" : $"{least} to {most}";
        bool hasTarget = least > 0 || most < double.MaxValue;
        Console.WriteLine($"{what}: {ratio:0.00}x{(hasTarget ? $", target {target}: {(isMet ? "met" : "MISSED")}" : "")}");
        return isMet;
    }
}
