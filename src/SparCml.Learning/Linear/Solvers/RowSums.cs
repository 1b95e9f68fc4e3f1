using System.Numerics.Tensors;

namespace SparCml.Learning.Linear;

/// <summary>Adds rows into a dense vector of doubles, over all threads of all ranks.</summary>
internal sealed class RowSums(Problem problem, Exchanger exchanger, Workers workers)
{
    // A thread has to clear and add up a vector of its own, which pays only beside so many times as many entries.
    private const int MinEntriesPerValue = 4;

    private readonly double[]?[] _ofWorkers = new double[workers.Threads][];

    /// <param name="sum">Overwritten. It has the same length in every call.</param>
    /// <param name="rows">How many rows this rank adds.</param>
    /// <param name="add">Adds those from one number up to another to a vector.</param>
    /// <param name="cancellation">Ends it early.</param>
    public Task SumAsync(double[] sum, int rows, Action<double[], int, int> add, CancellationToken cancellation)
    {
        _ofWorkers[0] = sum;
        int maxThreads = (int)Math.Clamp(rows * problem.EntriesPerRow / MinEntriesPerValue / sum.Length, 1, workers.Threads);
        double[][] parts = new Workers(maxThreads).Run(rows, problem.EntriesPerRow, (worker, from, to) =>
        {
            double[] part = _ofWorkers[worker] ??= new double[sum.Length];
            Array.Clear(part);
            add(part, from, to);
            return part;
        });
        foreach (double[] part in parts.AsSpan(1))
            TensorPrimitives.Add(sum, part, sum);
        return exchanger.SumAsync(sum, cancellation);
    }
}
