namespace SparCml.Learning;

/// <summary>A finished training. All ranks hold the same model.</summary>
public sealed record TrainingResult
{
    internal TrainingResult(LinearModel model) => Model = model;

    /// <summary>The weights that had the lowest objective.</summary>
    public LinearModel Model { get; }

    /// <summary>
    /// The mean of the weighted losses of all training rows, plus the penalty; with more than two classes, the sum over the classes.
    /// </summary>
    public double Objective { get; internal init; }

    /// <summary>A value that the optimum is proved not to be below.</summary>
    public double LowerBound { get; internal init; }

    /// <summary>Whether the two are within the tolerance of each other.</summary>
    public bool Converged { get; internal init; }

    /// <summary>The epochs of all classes, with those before a checkpoint.</summary>
    public int Epochs { get; internal init; }

    /// <summary>The training rows of all ranks.</summary>
    public long Rows { get; internal init; }

    /// <summary>Their non-zero features.</summary>
    public long NonZeros { get; internal init; }

    /// <summary>The share of the test rows that a classifier gets right.</summary>
    public double? TestAccuracy => TestScore?.Accuracy;

    /// <summary>A regression's root mean squared error on the test rows.</summary>
    public double? TestRmse => TestScore?.Rmse;

    /// <summary>All figures of the test rows, if there are any.</summary>
    public ModelScore? TestScore { get; internal init; }

    /// <summary>With folds, the accuracy on the rows that each was not trained on.</summary>
    public double? CrossValidatedAccuracy { get; internal init; }

    /// <summary>The same for a regression's root mean squared error.</summary>
    public double? CrossValidatedRmse { get; internal init; }

    /// <summary>LIBLINEAR's C for the model's λ: as it was given, or as the search found it.</summary>
    public double Cost => 1 / (Model.Lambda * Rows);

    /// <summary>The solver that ran last.</summary>
    public Solver Solver { get; internal init; }

    /// <summary>The time that the solver's collectives took once the last rank had come to them.</summary>
    public TimeSpan CommunicationTime { get; internal init; }

    /// <summary>The mean number of non-zeros in a step's result, over the largest index.</summary>
    public double FillIn { get; internal init; }
}
