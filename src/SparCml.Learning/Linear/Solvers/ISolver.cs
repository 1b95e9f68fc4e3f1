namespace SparCml.Learning.Linear;

/// <summary>The objective of the current weights, and a value that the optimum cannot be below. The same on every rank.</summary>
internal readonly record struct Bounds(double Objective, double Lower)
{
    /// <summary>The share by which the objective may be above the optimum; infinite while there is no bound above 0.</summary>
    public double Gap => Objective <= Lower ? 0 : (Objective - Lower) / Math.Max(0, Lower);

    public Bounds BestWith(Bounds other) =>
        new(other.Objective < Objective ? other.Objective : Objective, other.Lower > Lower ? other.Lower : Lower);
}

/// <summary>Improves the weights of a <see cref="TrainingState"/> in place. Every rank runs one, and all hold the same weights.</summary>
internal interface ISolver
{
    /// <summary>Whether more epochs would bring nothing. The same on every rank.</summary>
    bool IsStuck => false;

    /// <param name="epoch">From 1.</param>
    /// <param name="cancellation">Ends it early.</param>
    Task<Bounds> RunEpochAsync(int epoch, CancellationToken cancellation);
}
