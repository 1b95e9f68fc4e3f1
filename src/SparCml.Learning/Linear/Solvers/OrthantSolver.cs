namespace SparCml.Learning.Linear;

/// <summary>Newton's method under the L1 penalty. An epoch is one step.</summary>
/// <remarks>
/// While no weight changes its sign, the penalty is linear. So a step fixes the signs, moves the weights that are not zero and some that
/// most want to leave it, and stops any at zero that would cross. The Hessian may be singular, so its diagonal is raised, by more after a
/// step that had to be shortened. It works on the objective over λ, whose penalty has slopes of ±1.
/// </remarks>
internal sealed class OrthantSolver(Problem problem, TrainingState state, TrainingOptions options, Exchanger exchanger)
    : SecondOrderSolver(problem, state, options, exchanger)
{
    private const double Forcing = 0.1;
    private const int MinNewcomers = 16;
    private const int MaxSolves = 6;
    private const int MaxHalvings = 30;
    private const double MinDamping = 1e-8;
    private const double MaxDamping = 1e8;

    private double _damping = 0.01;

    protected override async Task<(Bounds After, double Steepness)> StepAsync(int epoch, Bounds before, CancellationToken cancellation)
    {
        await Equations.SetRowsAsync(row => Losses.Curvature(Problem.Loss, Slopes[row]), cancellation).ConfigureAwait(false);
        double[] gradient = SteepestGradient();
        double[] ridge = new double[Weights.Length];
        double[] scales = new double[Weights.Length];
        for (int place = 0; place < Weights.Length; place++)
        {
            if (Weights[place] == 0 && gradient[place] == 0)
                continue;
            // A weight whose rows have all lost their curvature only has the penalty left, and heads straight for zero.
            double flatRidge = Equations.Diagonal[place] > 0 ? 0 : Math.Abs(gradient[place] / Weights[place]);
            ridge[place] = (_damping * Equations.Diagonal[place]) + (double.IsFinite(flatRidge) ? flatRidge : 1);
            scales[place] = 1 / (Equations.Diagonal[place] + ridge[place]);
        }

        await Equations.SolveAsync(gradient, ridge, scales, Forcing, cancellation).ConfigureAwait(false);
        for (int tries = 1; tries < MaxSolves && HoldBackCrossers(gradient, ridge, scales); tries++)
            await Equations.SolveAsync(gradient, ridge, scales, Forcing, cancellation).ConfigureAwait(false);
        await MoveAsync(gradient, cancellation).ConfigureAwait(false);
        Bounds after = await EvaluateAsync(cancellation).ConfigureAwait(false);
        return (after, gradient.Max(Math.Abs));
    }

    /// <summary>The gradient in the orthant that each weight is in, or would enter; 0 for those that are to stay at zero.</summary>
    /// <remarks>At most as many leave zero as have left it, since a step among far more features than rows would be mostly noise.</remarks>
    private double[] SteepestGradient()
    {
        double[] gradient = new double[Weights.Length];
        var newcomers = new List<int>();
        for (int place = 0; place < gradient.Length; place++)
        {
            double ofLoss = Problem.Cost * Certifier.Gradient[place];
            if (Weights[place] != 0)
            {
                gradient[place] = ofLoss + Math.CopySign(1, Weights[place]);
            }
            else if (Math.Abs(ofLoss) > 1)
            {
                gradient[place] = ofLoss - Math.CopySign(1, ofLoss);
                newcomers.Add(place);
            }
        }

        int admitted = Math.Max(MinNewcomers, Weights.Count(weight => weight != 0));
        foreach (int place in newcomers.OrderByDescending(place => Math.Abs(gradient[place])).Skip(admitted).ToList())
            gradient[place] = 0;
        return gradient;
    }

    /// <summary>
    /// Stiffens the weights whose step leads far across zero, since the others' steps count on a move that will not be made.
    /// </summary>
    /// <returns>Whether there are any.</returns>
    private bool HoldBackCrossers(double[] gradient, double[] ridge, double[] scales)
    {
        bool hasCrossers = false;
        for (int place = 0; place < Weights.Length; place++)
        {
            double step = Equations.Step[place];
            double weight = Weights[place];
            if (weight == 0 && step * gradient[place] > 0)
            {
                scales[place] = 0;
                hasCrossers = true;
            }
            else if (weight != 0 && -step / weight is > 2 and var overshoot)
            {
                // Where other features can stand in for this one, only the penalty pulls at it, with a slope of about 1.
                ridge[place] = Math.Max(ridge[place] * overshoot / 1.5, 0.1 / Math.Abs(weight));
                scales[place] = 1 / (Equations.Diagonal[place] + ridge[place]);
                hasCrossers = true;
            }
        }

        return hasCrossers;
    }

    private async Task MoveAsync(double[] gradient, CancellationToken cancellation)
    {
        double before = await ObjectiveAsync(Weights, Margins, cancellation).ConfigureAwait(false);
        double[] weights = new double[Weights.Length];
        double[] margins = new double[Margins.Length];
        double length = 1;
        for (int halvings = 0; halvings < MaxHalvings; halvings++, length /= 2)
        {
            for (int place = 0; place < weights.Length; place++)
            {
                double moved = Weights[place] + (length * Equations.Step[place]);
                double side = Weights[place] != 0 ? Weights[place] : -gradient[place];
                weights[place] = (moved > 0 && side > 0) || (moved < 0 && side < 0) ? moved : 0;
            }

            Equations.Multiply(weights, margins);
            if (!(await ObjectiveAsync(weights, margins, cancellation).ConfigureAwait(false) < before))
                continue;
            weights.CopyTo(Weights, 0);
            margins.CopyTo(Margins, 0);
            break;
        }

        _damping = Math.Clamp(length == 1 ? _damping / 4 : 2 * _damping / length, MinDamping, MaxDamping);
    }

    private async Task<double> ObjectiveAsync(double[] weights, double[] margins, CancellationToken cancellation)
    {
        double loss = 0;
        for (int row = 0; row < margins.Length; row++)
            loss += Problem.WeightedLoss(in Problem.Rows[row], margins[row]);
        double[] sums = await Exchanger.SumAsync([loss], cancellation).ConfigureAwait(false);
        return (Problem.Cost * sums[0]) + weights.Sum(Math.Abs);
    }
}
