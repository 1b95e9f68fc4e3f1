using System.Text.Json.Nodes;
using ScottPlot;
using ScottPlot.Plottables;
using SparCml.Cli.Bench;

namespace SparCml.Benchmarks.Figures;

/// <summary>Records a short job with one slow rank, and draws its timeline as a trace viewer would.</summary>
internal static class TimelinePicture
{
    private const int Ranks = 4;
    private const int SlowRank = 2;
    private const int ShownSteps = 2;

    // While the runtime still compiles, any rank may be late, and the slow one does not stand out.
    private const int WarmUpSteps = 300;

    private static readonly string[] s_categories = ["call", "phase", "wait"];

    public static async Task RunRankAsync()
    {
        await using Communicator world = await Communicator.JoinAsync();
        using SparseVector<float> gradient = new Workload(Ranks, 1 << 24, 0.00781, Pattern.Uniform).Input(world.Rank);
        for (int step = 0; step < WarmUpSteps + ShownSteps; step++)
        {
            await Task.Delay(world.Rank == SlowRank ? 30 : 10);
            var options = new CollectiveOptions { Algorithm = Algorithm.SplitAllgather };
            using SparseVector<float> sum = await world.AllReduceAsync(gradient, options);
        }
    }

    public static void Draw(string path)
    {
        JsonNode[] events = Record();
        JsonNode[] calls = [.. events.Where(span => (string?)span["name"] == "AllReduce").OrderBy(span => (long)span["ts"]!)];
        long zero = (long)calls[^(Ranks * ShownSteps)]["ts"]!;
        using var plot = new Plot();
        foreach (JsonNode span in events.Where(span => (long?)span["ts"] >= zero))
        {
            int depth = Array.IndexOf(s_categories, (string)span["cat"]!);
            double start = ((long)span["ts"]! - zero) / 1e3;
            double milliseconds = (long)span["dur"]! / 1e3;
            double top = 1 - (int)span["pid"]! - (0.28 * depth);
            Rectangle bar = plot.Add.Rectangle(start, start + milliseconds, top - 0.26, top);
            bar.FillColor = plot.Add.Palette.GetColor(depth).Lighten(0.5);
            bar.LineColor = Colors.White;
            string name = (string)span["name"]!;
            if (milliseconds > 0.8 * name.Length)
                plot.Add.Text(name, start + 0.3, top - 0.13).Alignment = Alignment.MiddleLeft;
        }

        int[] ranks = [.. Enumerable.Range(0, Ranks)];
        plot.Axes.Left.SetTicks([.. ranks.Select(rank => -rank - 0.41)], [.. ranks.Select(rank => $"rank {rank}")]);
        plot.XLabel("ms");
        plot.Title($"Two steps on a paced link of 1 Gbit. Rank {SlowRank} comes 20 ms late to each.");
        plot.HideGrid();
        plot.SavePng(path, 1000, 420);
    }

    private static JsonNode[] Record()
    {
        DirectoryInfo folder = Directory.CreateTempSubdirectory("sparcml-");
        try
        {
            string[] rank = ["dotnet", typeof(TimelinePicture).Assembly.Location, "timeline-rank"];
            Commands.JsonLines(
                [.. Commands.Tool, "run", "-n", $"{Ranks}", "--", .. rank], ("SPARCML_TIMELINE", folder.FullName),
                    ("SPARCML_LINK", "1gbit"));
            return [.. JsonNode.Parse(File.ReadAllText(folder.GetFiles().Single().FullName))!.AsArray().Select(each => each!)];
        }
        finally
        {
            folder.Delete(recursive: true);
        }
    }
}
