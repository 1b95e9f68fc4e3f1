namespace SparCml.Learning;

/// <summary>Where a training stands after an epoch.</summary>
public sealed record TrainingProgress
{
    internal TrainingProgress(int epoch, string? label, double objective, double lowerBound, int ranks)
    {
        Epoch = epoch;
        Label = label;
        Objective = objective;
        LowerBound = lowerBound;
        Ranks = ranks;
    }

    /// <summary>From 1, for each class.</summary>
    public int Epoch { get; }

    /// <summary>The class being trained, if there are more than two.</summary>
    public string? Label { get; }

    /// <summary>The objective of the current weights.</summary>
    public double Objective { get; }

    /// <summary>A value that the optimum is proved not to be below.</summary>
    public double LowerBound { get; }

    /// <summary>The size of the group, which a loss or a newcomer changes.</summary>
    public int Ranks { get; }
}
