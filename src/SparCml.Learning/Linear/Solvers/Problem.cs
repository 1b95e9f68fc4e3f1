namespace SparCml.Learning.Linear;

/// <summary>One class against the rest, and how many times the loss of a row on either side counts.</summary>
internal readonly record struct Sides(double PositiveLabel, double PositiveWeight, double NegativeWeight);

/// <summary>One weight vector to find: the mean of the rows' weighted losses plus the penalty.</summary>
/// <param name="set">The rows.</param>
/// <param name="loss">The loss.</param>
/// <param name="penalty">The kind of penalty.</param>
/// <param name="lambda">Its strength.</param>
/// <param name="sides">Null for a regression.</param>
internal sealed class Problem(TrainingSet set, Loss loss, Penalty penalty, double lambda, Sides? sides)
{
    public TrainingSet Set => set;

    public Row[] Rows { get; } = set.Shard.Rows;

    public long TotalRows => set.Shard.TotalRows;

    public int Width => set.Width;

    public Loss Loss => loss;

    public Penalty Penalty => penalty;

    public double Lambda => lambda;

    /// <summary>LIBLINEAR's C. The objective over λ is C times the sum of the weighted losses, plus a penalty of strength 1.</summary>
    public double Cost => 1 / (lambda * TotalRows);

    public double EntriesPerRow => (double)set.Shard.TotalNonZeros / TotalRows;

    public double Target(in Row row) => sides is not { } two ? row.Label : row.Label == two.PositiveLabel ? 1 : -1;

    public double Weight(in Row row) =>
        row.Weight * (sides is not { } two ? 1 : row.Label == two.PositiveLabel ? two.PositiveWeight : two.NegativeWeight);

    public double WeightedLoss(in Row row, double margin) => Weight(in row) * Losses.Value(loss, margin, Target(in row));

    public double WeightedDual(in Row row, double slope) => Weight(in row) * Losses.DualValue(loss, slope, Target(in row));

    /// <summary>For the smooth losses, without the row's weight.</summary>
    public double Slope(in Row row, double margin) => Losses.Slope(loss, margin, Target(in row));

    public double Objective(double lossSum, float[] weights)
    {
        double size = 0;
        foreach (double weight in weights)
            size += penalty == Penalty.L1 ? Math.Abs(weight) : weight * weight / 2;
        return (lossSum / TotalRows) + (lambda * size);
    }
}
