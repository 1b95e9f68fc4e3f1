namespace SparCml.Learning.Linear;

/// <summary>
/// Moves a rank's slopes to and from the state, where every rank holds those of all rows, so that any can take a row over.
/// </summary>
internal static class SlopeStore
{
    // Beyond this many rows a copy on each rank would be too large, and a solver that is interrupted starts its slopes from zero.
    private const long MaxRows = 1 << 26;

    public static double[] Load(Problem problem, TrainingState state) =>
        state.Slopes is []
            ? new double[problem.Rows.Length]
            : Array.ConvertAll(problem.Set.Shard.RowNumbers, row => (double)state.Slopes[row]);

    public static async Task SaveAsync(
        Problem problem, TrainingState state, double[] slopes, Exchanger exchanger, CancellationToken cancellation)
    {
        if (problem.Set.RowNumberLimit > MaxRows)
            return;
        int[] numbers = Array.ConvertAll(problem.Set.Shard.RowNumbers, number => (int)number);
        using SparseVector<float> mine =
            SparseVector.Create<float>((int)problem.Set.RowNumberLimit, numbers, Array.ConvertAll(slopes, slope => (float)slope));
        using SparseVector<float> all = await exchanger.WaitAsync(exchanger.World.AllReduceAsync(mine, cancellation)).ConfigureAwait(false);
        state.Slopes = all.ToArray();
    }
}
