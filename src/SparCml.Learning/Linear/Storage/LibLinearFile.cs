using System.Globalization;
using SparCml.Learning.Common;
using static System.FormattableString;

namespace SparCml.Learning.Linear;

/// <summary>LIBLINEAR's text format, which has a line for every index from 1 to the largest.</summary>
internal static class LibLinearFile
{
    private const int LargestIndex = 1 << 27;

    /// <exception cref="InvalidDataException">The format cannot hold such a model.</exception>
    public static void Check(IEnumerable<(double Value, string Text)> classes, int largestIndex)
    {
        if (classes.FirstOrDefault(label => !double.IsInteger(label.Value) || Math.Abs(label.Value) > int.MaxValue).Text is { } text)
            throw new InvalidDataException($"LIBLINEAR's format takes whole numbers as labels, not {text}.");
        if (largestIndex > LargestIndex)
            throw new InvalidDataException(
                $"LIBLINEAR's format has a line for every index, so it is written for indices up to {LargestIndex}, not {largestIndex}.");
    }

    /// <summary>LIBLINEAR has no regression with an L1 penalty, but predicts with one as with its own.</summary>
    private static string SolverType(LinearModel model) => (model.Loss, model.Penalty) switch
    {
        (Loss.Logistic, Penalty.L1) => "L1R_LR",
        (Loss.Logistic, _) => "L2R_LR",
        (Loss.SquaredHinge, Penalty.L1) => "L1R_L2LOSS_SVC",
        (Loss.SquaredHinge, _) => "L2R_L2LOSS_SVC",
        (Loss.Hinge, _) => "L2R_L1LOSS_SVC_DUAL",
        _ => "L2R_L2LOSS_SVR",
    };

    public static void Write(string path, LinearModel model)
    {
        int[] indices = model.Features.Indices;
        int count = indices.LastOrDefault() + 1 - model.IndexBase;
        Check(model.Classes.Zip(model.Labels), count);
        AtomicFile.Write(path, stream =>
        {
            using var writer = new StreamWriter(stream, leaveOpen: true) { NewLine = "\n" };
            string solver = SolverType(model);
            writer.WriteLine(Invariant($"solver_type {solver}\nnr_class {Math.Max(2, model.Classes.Length)}"));
            // Of two classes, LIBLINEAR's first is the one with the positive margin.
            var labels = model.Classes.Length == 2 ? Enumerable.Reverse(model.Classes) : model.Classes;
            if (model.Loss != Loss.Squared)
                writer.WriteLine($"label {string.Join(' ', labels.Select(label => Invariant($"{(int)label}")))}");
            writer.WriteLine(Invariant($"nr_feature {count}\nbias {(model.HasBias ? 1 : -1)}\nw"));
            string zeros = string.Join(' ', model.Weights.Select(_ => "0"));
            for (int line = 0; line < count + (model.HasBias ? 1 : 0); line++)
            {
                int feature = line < count ? model.Features.Find(line + model.IndexBase) : indices.Length;
                writer.WriteLine(
                    feature < 0 ? zeros : string.Join(
                        ' ', model.Weights.Select(weights => ((double)weights[feature]).ToString(CultureInfo.InvariantCulture))));
            }
        });
    }
}
