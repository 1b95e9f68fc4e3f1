using System.Runtime.CompilerServices;
using SparCml.Kernels.Memory;

namespace SparCml.Learning.Linear;

/// <summary>Computes the objective of some weights, and from some slopes a lower bound that is true of the rows as they are.</summary>
/// <remarks>
/// Any slopes that the loss can have bound the optimum, through the sum of the rows times their slopes. A solver's running copy of that sum
/// drifts by rounding, and a bound from it can be anything. So it is summed afresh, in doubles, and the most that their rounding can have
/// done is taken off the bound.
/// </remarks>
internal sealed class Certifier
{
    // These sums follow the gradient, and travel with it.
    private const int LossAt = 0;
    private const int DualAt = 1;
    private const int DualSizeAt = 2;
    private const int GradientSizeAt = 3;
    private const int ExtraSums = 4;

    // Twice the relative error of one operation on doubles; a term takes fewer than this many before it is added.
    private const double Epsilon = 2.3e-16;
    private const int OperationsInTerm = 16;

    private readonly Problem _problem;
    private readonly Exchanger _exchanger;
    private readonly RowSums _sums;

    public Certifier(Problem problem, Exchanger exchanger, Workers workers)
    {
        _problem = problem;
        _exchanger = exchanger;
        _sums = new RowSums(problem, exchanger, workers);
        Gradient = HugePages.Array<double>(problem.Width + ExtraSums);
    }

    /// <summary>From the last call, by place: the sum over all ranks' rows of weight times slope times row.</summary>
    public double[] Gradient { get; }

    public async Task<Bounds> CertifyAsync(float[] weights, double[] slopes, CancellationToken cancellation)
    {
        await _sums.SumAsync(Gradient, slopes.Length, (sums, from, to) => AddRows(weights, slopes, sums, from, to), cancellation)
            .ConfigureAwait(false);
        double[] extra = Gradient[_problem.Width..];
        double relativeError = Epsilon * (_problem.TotalRows + _problem.Width + OperationsInTerm);
        double gradientError = relativeError * extra[GradientSizeAt];
        double dualSum = _problem.Penalty == Penalty.L1
            ? await ShrunkDualAsync(slopes, gradientError, cancellation).ConfigureAwait(false)
            : extra[DualAt] - (_problem.Cost * Math.Pow((GradientNorm() * (1 + relativeError)) + gradientError, 2) / 2);
        double lower = (dualSum - (relativeError * extra[DualSizeAt])) / _problem.TotalRows;
        return new Bounds(_problem.Objective(extra[LossAt], weights), lower > 0 && double.IsFinite(lower) ? lower : 0);
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void AddRows(float[] weights, double[] slopes, double[] sums, int from, int to)
    {
        Span<double> extra = sums.AsSpan(_problem.Width, ExtraSums);
        for (int number = from; number < to; number++)
        {
            ref readonly Row row = ref _problem.Rows[number];
            double slope = slopes[number];
            double scale = _problem.Weight(in row) * slope;
            double dual = _problem.WeightedDual(in row, slope);
            extra[LossAt] += _problem.WeightedLoss(in row, row.ExactDot(weights));
            extra[DualAt] += dual;
            // A dual value is itself a difference of terms up to this size.
            extra[DualSizeAt] += Math.Abs(dual) + (Math.Abs(scale) * (Math.Abs(slope) + Math.Abs(_problem.Target(in row))));
            extra[GradientSizeAt] += Math.Abs(scale) * Math.Sqrt(_problem.Set.SquaredNorms[number]);
            if (scale != 0)
                row.AddTo(sums, scale);
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private double GradientNorm()
    {
        double squares = 0;
        foreach (double value in Gradient.AsSpan(0, _problem.Width))
            squares += value * value;
        return Math.Sqrt(squares);
    }

    /// <summary>Under the L1 penalty, slopes give a bound only once they are so small that no weight would leave zero for them.</summary>
    private async Task<double> ShrunkDualAsync(double[] slopes, double gradientError, CancellationToken cancellation)
    {
        double steepest = Gradient.Take(_problem.Width).Max(Math.Abs) + gradientError;
        double factor = Math.Min(1, (1 - (OperationsInTerm * Epsilon)) / (_problem.Cost * steepest));
        double mine = 0;
        for (int number = 0; number < slopes.Length; number++)
            mine += _problem.WeightedDual(in _problem.Rows[number], factor * slopes[number]);
        return (await _exchanger.SumAsync([mine], cancellation).ConfigureAwait(false))[0];
    }
}
