using System.CommandLine;
using System.Text.Json.Nodes;
using SparCml.Learning;
using SparCml.Learning.Common;
using SparCml.Learning.Linear;

namespace SparCml.Cli.Train;

/// <summary><c>sparcml predict</c>: applies a model to a LIBSVM file, a block at a time.</summary>
internal static class PredictCommand
{
    public static Command Create()
    {
        var modelPath = new Argument<string>("MODEL") { Description = "A file that train wrote with --model." };
        var dataPath = new Argument<string>("FILE")
        {
            Description = "A LIBSVM file or folder, with or without labels; - for standard input.",
        };
        Option<string?> output = Flags.Path(
            "--output", "OUT", "Write the predictions here, one a line; - is standard output, the default without --json.");
        var probabilities = new Option<bool>("--probabilities")
        {
            Description = "After each label, write every class's probability, in rising order of class.",
        };
        Option<bool> json = Flags.Json();
        var command = new Command("predict", "Predict with a trained model, and report its accuracy.\n"
            + "Example: sparcml predict spam.model test.svm --output labels.txt")
        {
            modelPath, dataPath, output, probabilities, json,
        };
        command.SetAction((parsed, cancellation) =>
        {
            LinearModel model = LinearModel.Load(parsed.GetRequiredValue(modelPath));
            if (parsed.GetValue(probabilities) && model.Loss != Loss.Logistic)
                throw new UsageException(
                    $"Only the logistic loss gives probabilities, and this model has the {Flags.NameOf(model.Loss)} loss.");
            string path = parsed.GetRequiredValue(dataPath);
            string? outputPath = parsed.GetValue(output);
            var rows = new RowStream(model);
            var scorer = new Scorer(model.Loss, model.Classes);
            void Run(Stream stream) =>
                Predict(model, rows.Read(path, outputPath), scorer, parsed.GetValue(probabilities), stream, path, cancellation);
            bool usesStandardOutput = outputPath is "-" or "/dev/stdout" or "/dev/fd/1" or "/proc/self/fd/1";
            if (outputPath is null || usesStandardOutput)
                Run(outputPath is null && parsed.GetValue(json) ? Stream.Null : Output.Results);
            else
                WriteTo(outputPath, Run, inputs: [parsed.GetValue(modelPath), path]);

            IEnumerable<(double, string)> labels = rows.Spellings.Select(label => (label.Key, label.Value));
            foreach (string warning in DataWarnings.OfScoring(path, model, rows.UsesIndexZero, rows.LargestIndex, labels))
                Output.Note(warning);
            ModelScore score = scorer.Finish();
            Report(model, rows.HasLabels ? score : new ModelScore(score.Rows), parsed.GetValue(json),
                say: outputPath is null || usesStandardOutput ? Output.Note : Output.Line);
            return Task.FromResult(ExitStatus.Done);
        });
        return command;
    }

    /// <summary>A file is replaced whole. A device stands for something that is open already, and is added to.</summary>
    private static void WriteTo(string path, Action<Stream> write, string?[] inputs)
    {
        if (AtomicFile.IsDevice(path))
        {
            using var device = new FileStream(path, FileMode.Open, FileAccess.Write, FileShare.ReadWrite, bufferSize: 0);
            if (device.CanSeek)
                device.Seek(0, SeekOrigin.End);
            write(device);
            return;
        }

        AtomicFile.CheckWritable(path, inputs);
        AtomicFile.Write(path, write);
    }

    private static void Predict(
        LinearModel model, IEnumerable<Row> rows, Scorer scorer, bool probabilities, Stream output, string name,
        CancellationToken cancellation)
    {
        using var writer = new StreamWriter(output, bufferSize: 1 << 16, leaveOpen: true) { NewLine = "\n" };
        bool isEmpty = true;
        foreach (Row row in rows)
        {
            cancellation.ThrowIfCancellationRequested();
            isEmpty = false;
            double[] margins = model.Margins(row.Entries);
            scorer.Add(margins, row.Label);
            writer.Write(model.Loss == Loss.Squared ? $"{margins[0]:g9}" : model.Labels[LinearModel.Classify(margins)]);
            writer.WriteLine(
                probabilities ? string.Concat(LinearModel.Probabilities(margins).Select(probability => $" {probability:g6}")) : "");
        }

        if (isEmpty)
            throw new InvalidDataException($"{name} holds no rows.");
    }

    private static void Report(LinearModel model, ModelScore score, bool json, Action<string> say)
    {
        if (json)
        {
            var line = new JsonObject { ["rows"] = score.Rows };
            ScoreReport.AddTo(line, prefix: "", score);
            Output.Json(line);
            return;
        }

        say(score switch
        {
            { Rmse: { } error } => $"RMSE {error:g6} on {score.Rows:N0} rows.",
            { Accuracy: { } accuracy } => $"Accuracy {100 * accuracy:0.00}% on {score.Rows:N0} rows; {ScoreReport.Details(score, model)}.",
            _ => $"Predicted {score.Rows:N0} rows, which have no labels.",
        });
    }
}
