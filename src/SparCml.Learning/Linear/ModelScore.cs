namespace SparCml.Learning;

/// <summary>How well a model does on some rows, each of which counts once. A figure that does not apply is null.</summary>
/// <remarks>
/// Of two classes the greater label is the positive one. With more, precision, recall and F1 are the means over the classes.
/// </remarks>
public sealed record ModelScore
{
    internal ModelScore(long rows) => Rows = rows;

    /// <summary>The number of rows.</summary>
    public long Rows { get; }

    /// <summary>The share of rows whose class is right.</summary>
    public double? Accuracy { get; internal init; }

    /// <summary>The share of the rows called positive that are; 0 if none is called so.</summary>
    public double? Precision { get; internal init; }

    /// <summary>The share of the positive rows that are called so; 0 if there is none.</summary>
    public double? Recall { get; internal init; }

    /// <summary>The harmonic mean of the two.</summary>
    public double? F1 { get; internal init; }

    /// <summary>The chance that a positive row has a greater margin than a negative one, with a tie as a half. It needs both.</summary>
    public double? Auc { get; internal init; }

    /// <summary>For a logistic model, the mean of minus the natural logarithm of the probability of the true class.</summary>
    public double? LogLoss { get; internal init; }

    /// <summary>A regression's root mean squared error.</summary>
    public double? Rmse { get; internal init; }
}
