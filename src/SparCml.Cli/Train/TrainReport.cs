using System.Diagnostics;
using System.Text.Json.Nodes;
using SparCml.Learning;

namespace SparCml.Cli.Train;

/// <summary>Prints a training's progress and result, on whichever rank is rank 0 at the time.</summary>
internal sealed class TrainReport(Communicator world, bool json)
{
    private const double RedrawSeconds = 0.1;

    private readonly Stopwatch _clock = Stopwatch.StartNew();
    private double _drawnAt = double.NegativeInfinity;

    public void Epoch(TrainingProgress progress)
    {
        if (world.Rank != 0)
            return;
        double seconds = _clock.Elapsed.TotalSeconds;
        if (json)
        {
            var line = new JsonObject
            {
                ["epoch"] = progress.Epoch,
                ["objective"] = progress.Objective,
                ["lower_bound"] = progress.LowerBound,
                ["ranks"] = progress.Ranks,
                ["seconds"] = Math.Round(seconds, 3)
            };
            if (progress.Label is not null)
                line["label"] = progress.Label;
            Output.Json(line);
        }
        else if (seconds - _drawnAt >= RedrawSeconds)
        {
            _drawnAt = seconds;
            string gap = progress.LowerBound > 0 ? $", within {Gap(progress.Objective, progress.LowerBound)} of the optimum" : "";
            Output.Status(
                $"{(progress.Label is null ? "" : $"class {progress.Label}, ")}epoch {progress.Epoch}: "
                + $"objective {progress.Objective:g6}{gap} ({seconds:0.0} s)");
        }
    }

    public void Finish(TrainingResult result, TrainingOptions options)
    {
        if (world.Rank != 0)
            return;
        Output.Status("");
        if (!result.Converged && options.Epochs is null)
            Output.Note("The limit of epochs came before the proof of convergence; raise --epochs or --lambda, or scale the features.");
        if (json)
            Output.Json(ToJson(result));
        else
            PrintSummary(result, options);
    }

    private static string Gap(double objective, double lower) => $"{100 * Math.Max(0, (objective / lower) - 1):0.0#}%";

    private JsonObject ToJson(TrainingResult result) => new()
    {
        ["objective"] = result.Objective,
        ["lower_bound"] = result.LowerBound,
        ["converged"] = result.Converged,
        ["epochs"] = result.Epochs,
        ["test_accuracy"] = result.TestAccuracy,
        ["test_rmse"] = result.TestRmse,
        ["rows"] = result.Rows,
        ["nonzeros"] = result.NonZeros,
        ["ranks"] = world.Size,
        ["seconds"] = Math.Round(_clock.Elapsed.TotalSeconds, 3),
        ["communication_seconds"] = Math.Round(result.CommunicationTime.TotalSeconds, 3),
        ["bytes_sent"] = world.BytesSent,
        ["fill_in"] = result.FillIn,
    };

    private void PrintSummary(TrainingResult result, TrainingOptions options)
    {
        Output.Line($"rows           {result.Rows:N0}, with {result.NonZeros:N0} non-zeros");
        Output.Line($"objective      {result.Objective:g6} after {result.Epochs} epochs"
            + $"{(result.LowerBound > 0 ? $", within {Gap(result.Objective, result.LowerBound)} of the optimum" : "")}");
        if (result.TestAccuracy is { } accuracy)
            Output.Line($"test accuracy  {100 * accuracy:0.00}%");
        if (result.TestRmse is { } error)
            Output.Line($"test RMSE      {error:g6}");
        Output.Line($"time           {_clock.Elapsed.TotalSeconds:0.00} s, "
            + $"of which {result.CommunicationTime.TotalSeconds:0.00} s communication");
        Output.Line($"ranks          {world.Size}; rank 0 sent {world.BytesSent / 1e6:0.0} MB");
        Output.Line($"model          {options.ModelPath ?? options.LibLinearPath ?? "not saved; pass --model to keep it"}");
    }
}
