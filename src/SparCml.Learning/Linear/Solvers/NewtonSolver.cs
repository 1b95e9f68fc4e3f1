using System.Runtime.CompilerServices;

namespace SparCml.Learning.Linear;

/// <summary>
/// Newton's method under the L2 penalty, in doubles. An epoch is one step. Its pace hardly depends on the features' scales.
/// </summary>
/// <remarks>
/// It works on the objective over λ, whose penalty has the Hessian I. The hinge has no curvature, so it is smoothed around each row's last
/// slope, its <i>anchor</i>, and the anchors follow: the augmented Lagrangian method, whose limit is the hinge's own optimum.
/// </remarks>
internal sealed class NewtonSolver : SecondOrderSolver
{
    private const double Forcing = 0.2;

    // As in LIBLINEAR: scaling by the whole diagonal would undo the one eigenvalue that the penalty gives all rare features.
    private const double DiagonalShare = 0.01;

    // At first a row is about this many times as stiff as the penalty, which keeps the first systems easy.
    private const double FirstStiffness = 12;
    private const double SharpeningFactor = 2;
    private const double MinSharpness = 0.01;
    private const double MaxSharpness = 1e6;
    private const int MaxSearchSteps = 40;
    private const double FlatEnough = 0.1;

    private readonly double[] _gradient;
    private readonly double[] _marginSteps;
    private readonly double[] _anchors;
    private double _sharpness;

    public NewtonSolver(Problem problem, TrainingState state, TrainingOptions options, Exchanger exchanger)
        : base(problem, state, options, exchanger)
    {
        _sharpness = Math.Clamp(FirstStiffness / (problem.Cost * problem.Set.MeanSquaredNorm), MinSharpness, 1);
        _gradient = new double[problem.Width];
        _marginSteps = new double[problem.Rows.Length];
        _anchors = problem.Loss == Loss.Hinge ? SlopeStore.Load(problem, state) : [];
    }

    protected override async Task<(Bounds After, double Steepness)> StepAsync(int epoch, Bounds before, CancellationToken cancellation)
    {
        // The gap is half the squared gradient plus what the smoothing costs. Once the second is the larger, it is time to lessen it.
        if (Problem.Loss == Loss.Hinge && Problem.Lambda * Dot(_gradient, _gradient) < before.Objective - before.Lower && before.Lower > 0)
            await SharpenAsync(cancellation).ConfigureAwait(false);

        await Equations.SetRowsAsync(row => Curvature(Slopes[row]), cancellation).ConfigureAwait(false);
        double[] scales = Array.ConvertAll(Equations.Diagonal, diagonal => 1 / (1 + (DiagonalShare * diagonal)));
        double[] lacking = await Equations.ThinAsync((ulong)epoch, cancellation).ConfigureAwait(false);
        await Equations.SolveAsync(_gradient, Array.ConvertAll(lacking, part => 1 + part), scales, Forcing, cancellation)
            .ConfigureAwait(false);
        Equations.Multiply(Equations.Step, _marginSteps);
        double length = await SearchAsync(cancellation).ConfigureAwait(false);
        if (length > 0)
        {
            AddScaled(Weights, length, Equations.Step);
            AddScaled(Margins, length, _marginSteps);
        }

        Bounds after = await EvaluateAsync(cancellation).ConfigureAwait(false);
        return (after, Dot(_gradient, _gradient));
    }

    protected override double Slope(int number, double margin) => Problem.Loss == Loss.Hinge
        ? Losses.BestSlope(Loss.Hinge, margin, Problem.Target(in Problem.Rows[number]), _anchors[number], stiffness: 1 / _sharpness)
        : base.Slope(number, margin);

    protected override async Task<Bounds> EvaluateAsync(CancellationToken cancellation)
    {
        Bounds bounds = await base.EvaluateAsync(cancellation).ConfigureAwait(false);
        Weights.CopyTo(_gradient, 0);
        AddScaled(_gradient, Problem.Cost, Certifier.Gradient);
        return bounds;
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static double Dot(double[] first, double[] second)
    {
        double sum = 0;
        for (int i = 0; i < first.Length; i++)
            sum += first[i] * second[i];
        return sum;
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static void AddScaled(double[] vector, double scale, double[] other)
    {
        for (int i = 0; i < vector.Length; i++)
            vector[i] += scale * other[i];
    }

    private double Curvature(double slope) =>
        Problem.Loss != Loss.Hinge ? Losses.Curvature(Problem.Loss, slope) : Math.Abs(slope) is > 0 and < 1 ? _sharpness : 0;

    private async Task SharpenAsync(CancellationToken cancellation)
    {
        Slopes.CopyTo(_anchors, 0);
        _sharpness = Math.Min(MaxSharpness, SharpeningFactor * _sharpness);
        await SlopeStore.SaveAsync(Problem, State, _anchors, Exchanger, cancellation).ConfigureAwait(false);
        await EvaluateAsync(cancellation).ConfigureAwait(false);
    }

    /// <summary>
    /// Finds where the objective is nearly flat along the step, by Newton's method within a bracket. No row is read for it.
    /// </summary>
    /// <returns>0 if the step leads nowhere.</returns>
    private async Task<double> SearchAsync(CancellationToken cancellation)
    {
        double[] step = Equations.Step;
        double atStart = Dot(_gradient, step);
        double alongWeights = Dot(Weights, step);
        double squares = Dot(step, step);
        double tooShort = 0;
        double tooLong = double.PositiveInfinity;
        double length = 1;
        for (int tries = 0; tries < MaxSearchSteps && atStart < 0; tries++)
        {
            double[] sums = await Exchanger.SumAsync(DerivativesAt(length), cancellation).ConfigureAwait(false);
            double slope = alongWeights + (length * squares) + (Problem.Cost * sums[0]);
            if (Math.Abs(slope) <= -FlatEnough * atStart && (slope <= 0 || tries > 0))
                return length;
            tooShort = slope < 0 ? length : tooShort;
            tooLong = slope < 0 ? tooLong : length;
            double guess = length - (slope / (squares + (Problem.Cost * sums[1])));
            double within = tooShort == 0 ? tooLong / 8 : Math.Sqrt(tooShort * Math.Min(tooLong, 4 * tooShort));
            length = guess > tooShort && guess < tooLong ? guess : within;
        }

        return tooShort;
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private double[] DerivativesAt(double length)
    {
        double first = 0;
        double second = 0;
        for (int row = 0; row < Margins.Length; row++)
        {
            double move = _marginSteps[row];
            double slope = Slope(row, Margins[row] + (length * move));
            double weight = Problem.Weight(in Problem.Rows[row]);
            first += weight * slope * move;
            second += weight * Curvature(slope) * move * move;
        }

        return [first, second];
    }
}
