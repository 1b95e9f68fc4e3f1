namespace SparCml.Learning.Linear;

/// <summary>Signs that data which parses is not what its user takes it for.</summary>
internal static class DataWarnings
{
    // Few sets of classes are larger than this, and most whole-numbered measurements are.
    private const int ManyClasses = 26;
    private const int MaxNamedLabels = 3;

    public static IEnumerable<string> OfTraining(string name, DataShard shard)
    {
        if (shard.Warning is { } warning)
            yield return warning;
        double[] numbers = [.. shard.Classes.Select(label => label.Value).Where(label => !Labels.IsWord(label))];
        if (numbers.Length > ManyClasses || (numbers.Length > 2 && !numbers.All(double.IsInteger)))
            yield return $"{name} has {numbers.Length} different labels, each taken as a class. If they are amounts, use --loss squared.";
    }

    /// <summary>For rows that a model is applied to.</summary>
    public static IEnumerable<string> OfScoring(
        string name, LinearModel model, bool usesIndexZero, int largestIndex, IEnumerable<(double Value, string Text)> labels)
    {
        const string Effect = "If the two count differently, every feature is off by one.";
        if (usesIndexZero && model.IndexBase == 1)
            yield return $"The model counts its indices from 1, and {name} has the index 0. {Effect}";
        if (!usesIndexZero && model.IndexBase == 0 && largestIndex == model.Features.Indices.LastOrDefault() + 1)
            yield return $"The model counts its indices from 0, and {name} has no index 0 and ends one past the model's last. {Effect}";

        string[] unknown = [.. labels.Where(label => !model.Classes.Contains(label.Value)).Select(label => label.Text)];
        if (unknown.Length > 0)
        {
            yield return $"In {name}, {Some(unknown)} {(unknown.Length == 1 ? "is not one" : "are none")} of the model's labels "
                + $"({Some(model.Labels)}), so those rows count as wrong.";
        }
    }

    private static string Some(IReadOnlyList<string> labels) =>
        string.Join(", ", labels.Take(MaxNamedLabels)) + (labels.Count > MaxNamedLabels ? ", ..." : "");
}
