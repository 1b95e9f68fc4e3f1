using System.CommandLine;
using System.Diagnostics;
using System.Text.Json.Nodes;
using SparCml;
using SparCml.Torch;
using TorchSharp;

namespace TorchCommon;

/// <summary>What the TorchSharp samples share: their command line, their progress display and their learning curve.</summary>
internal sealed class Experiment(Communicator world, string metric, bool json)
{
    private readonly Stopwatch _clock = Stopwatch.StartNew();
    private readonly List<double> _scores = [];

    public Communicator World => world;

    public required string Folder { get; init; }

    public required Gradients Gradients { get; init; }

    public required int Seed { get; init; }

    public required int Epochs { get; init; }

    /// <summary>Parses the arguments, joins the group, and runs <paramref name="train"/> on it.</summary>
    public static Task<int> RunAsync(
        string[] args, string description, string metric, Gradients topK, int defaultEpochs, Action<Experiment> train)
    {
        var folder = new Argument<DirectoryInfo>("FOLDER") { Description = "Where the data is." }.AcceptExistingOnly();
        var gradients = new Option<string>("--gradients")
        {
            Description = $"Dense, or {topK}.",
            DefaultValueFactory = _ => "top-k",
        }.AcceptOnlyFromAmong("dense", "top-k");
        var seed = new Option<int>("--seed") { Description = "Decides the first weights and the order of the rows." };
        var epochs = new Option<ushort>("--epochs") { DefaultValueFactory = _ => (ushort)defaultEpochs };
        var plot = new Option<string>("--plot") { Description = "Draw the learning curve to this SVG file." };
        var json = new Option<bool>("--json") { Description = "Print one JSON object a line; the last is the result." };
        var command = new RootCommand(description) { folder, gradients, seed, epochs, plot, json };
        command.SetAction(async parsed =>
        {
            await using Communicator world = await Communicator.JoinAsync();
            var experiment = new Experiment(world, metric, parsed.GetValue(json))
            {
                Folder = parsed.GetRequiredValue(folder).FullName,
                Gradients = parsed.GetValue(gradients) == "dense" ? Gradients.Dense : topK,
                Seed = parsed.GetValue(seed),
                Epochs = Math.Max(1, (int)parsed.GetValue(epochs)),
            };
            torch.set_num_threads(Math.Max(1, Environment.ProcessorCount / world.Size));
            torch.manual_seed((1000L * experiment.Seed) + world.Rank);
            train(experiment);
            experiment.Finish(parsed.GetValue(plot));
        });
        return InvokeAsync(command.Parse(args));
    }

    public void Progress(int epoch, int step, float loss)
    {
        if (world.Rank == 0 && !json && !Console.IsErrorRedirected && step % 10 == 0)
            Console.Error.Write($"\r\e[Kepoch {epoch} of {Epochs}, step {step}: loss {loss:0.000}\r");
    }

    /// <summary>Adds up the ranks' counts over the test set.</summary>
    public long[] Total(params long[] counts)
    {
        world.AllReduceInPlaceAsync<long>(counts).GetAwaiter().GetResult();
        return counts;
    }

    public void EndEpoch(double score)
    {
        _scores.Add(score);
        Print(new JsonObject { ["epoch"] = _scores.Count, [metric] = score },
            $"epoch {_scores.Count}: {metric} {score:0.00} after {_clock.Elapsed.TotalSeconds:0} s".PadRight(50));
    }

    private static async Task<int> InvokeAsync(ParseResult parsed)
    {
        try
        {
            int status = await parsed.InvokeAsync(
                new InvocationConfiguration { EnableDefaultExceptionHandler = false, ProcessTerminationTimeout = null });
            return status == 0 ? 0 : 2;
        }
        catch (Exception e) when (e is IOException or InvalidDataException or CollectiveException)
        {
            await Console.Error.WriteLineAsync(e.Message);
            return e is CollectiveException ? 1 : 2;
        }
    }

    private void Finish(string? plotPath)
    {
        Print(
            new JsonObject
            {
                [metric] = _scores[^1],
                ["bytes_sent"] = world.BytesSent,
                ["ranks"] = world.Size,
                ["seconds"] = Math.Round(_clock.Elapsed.TotalSeconds, 1)
            },
            $"{Gradients} gradients on {world.Size} ranks: {metric} {_scores[^1]:0.00}; rank 0 sent {world.BytesSent / 1e6:0.0} MB");
        if (world.Rank != 0 || plotPath is null)
            return;
        using var plot = new ScottPlot.Plot();
        plot.Add.Scatter(Enumerable.Range(1, _scores.Count).ToArray(), _scores.ToArray());
        plot.Title($"{Gradients} gradients, {world.Size} ranks");
        plot.XLabel("epoch");
        plot.YLabel($"test {metric}");
        plot.SaveSvg(plotPath, 640, 400);
    }

    private void Print(JsonObject line, string text)
    {
        if (world.Rank == 0)
            Console.WriteLine(json ? line.ToJsonString() : text);
    }
}
