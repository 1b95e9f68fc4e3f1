namespace SparCml.Learning.Solvers;

/// <summary>The objective of the current weights, and a value that the optimum cannot be below. The same on every rank.</summary>
internal readonly record struct Bounds(double Objective, double Lower);

/// <summary>Improves the weights of a <see cref="TrainingState"/> in place. Every rank runs one, and all hold the same weights.</summary>
internal interface ISolver
{
    /// <param name="epoch">From 1.</param>
    /// <param name="cancellation">Ends it early.</param>
    Task<Bounds> RunEpochAsync(int epoch, CancellationToken cancellation);
}
