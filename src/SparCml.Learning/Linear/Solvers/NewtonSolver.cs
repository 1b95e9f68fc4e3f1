using System.Runtime.CompilerServices;

namespace SparCml.Learning.Linear;

/// <summary>
/// Newton's method under the L2 penalty, in doubles. An epoch is one step. Its pace hardly depends on the features' scales.
/// </summary>
/// <remarks>
/// It works on the objective over λ, whose penalty has the Hessian I. The hinge has no curvature, so it is smoothed around each row's last
/// slope, its <i>anchor</i>, and the anchors follow: the augmented Lagrangian method, whose limit is the hinge's own optimum.
/// </remarks>
internal sealed class NewtonSolver : ISolver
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

    private readonly Problem _problem;
    private readonly TrainingState _state;
    private readonly Exchanger _exchanger;
    private readonly Certifier _certifier;
    private readonly NewtonSystem _system;
    private readonly Progress _progress = new();
    private readonly double[] _weights;
    private readonly double[] _gradient;
    private readonly double[] _margins;
    private readonly double[] _marginSteps;
    private readonly double[] _slopes;
    private readonly double[] _anchors;
    private double _sharpness;
    private Bounds? _last;

    public NewtonSolver(Problem problem, TrainingState state, TrainingOptions options, Exchanger exchanger)
    {
        var workers = new Workers(options.Threads);
        _problem = problem;
        _state = state;
        _exchanger = exchanger;
        _certifier = new Certifier(problem, exchanger, workers);
        _system = new NewtonSystem(problem, exchanger, workers);
        _weights = Array.ConvertAll(state.Weights, weight => (double)weight);
        _sharpness = Math.Clamp(FirstStiffness / (problem.Cost * problem.Set.MeanSquaredNorm), MinSharpness, 1);
        _gradient = new double[problem.Width];
        _margins = new double[problem.Rows.Length];
        _marginSteps = new double[problem.Rows.Length];
        _slopes = new double[problem.Rows.Length];
        _anchors = problem.Loss == Loss.Hinge ? SlopeStore.Load(problem, state) : [];
        if (state.Weights.AsSpan().ContainsAnyExcept(0))
            _system.Multiply(_weights, _margins);
    }

    public bool IsStuck => _progress.HasStopped;

    public async Task<Bounds> RunEpochAsync(int epoch, CancellationToken cancellation)
    {
        Bounds bounds = _last ?? await EvaluateAsync(cancellation).ConfigureAwait(false);
        if (IsStuck)
            return bounds;
        // The gap is half the squared gradient plus what the smoothing costs. Once the second is the larger, it is time to lessen it.
        if (_problem.Loss == Loss.Hinge && _problem.Lambda * Dot(_gradient, _gradient) < bounds.Objective - bounds.Lower
            && bounds.Lower > 0)
            await SharpenAsync(cancellation).ConfigureAwait(false);

        await _system.SetRowsAsync(row => Curvature(_slopes[row]), cancellation).ConfigureAwait(false);
        double[] scales = Array.ConvertAll(_system.Diagonal, diagonal => 1 / (1 + (DiagonalShare * diagonal)));
        double[] lacking = await _system.ThinAsync((ulong)epoch, cancellation).ConfigureAwait(false);
        await _system.SolveAsync(_gradient, Array.ConvertAll(lacking, part => 1 + part), scales, Forcing, cancellation)
            .ConfigureAwait(false);
        _system.Multiply(_system.Step, _marginSteps);
        double length = await SearchAsync(cancellation).ConfigureAwait(false);
        if (length > 0)
        {
            AddScaled(_weights, length, _system.Step);
            AddScaled(_margins, length, _marginSteps);
        }

        bounds = await EvaluateAsync(cancellation).ConfigureAwait(false);
        _progress.Note(bounds, Dot(_gradient, _gradient));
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

    private double Slope(int number, double margin)
    {
        ref readonly Row row = ref _problem.Rows[number];
        return _problem.Loss == Loss.Hinge
            ? Losses.BestSlope(Loss.Hinge, margin, _problem.Target(in row), _anchors[number], stiffness: 1 / _sharpness)
            : _problem.Slope(in row, margin);
    }

    private double Curvature(double slope) =>
        _problem.Loss != Loss.Hinge ? Losses.Curvature(_problem.Loss, slope) : Math.Abs(slope) is > 0 and < 1 ? _sharpness : 0;

    private async Task SharpenAsync(CancellationToken cancellation)
    {
        _slopes.CopyTo(_anchors, 0);
        _sharpness = Math.Min(MaxSharpness, SharpeningFactor * _sharpness);
        await SlopeStore.SaveAsync(_problem, _state, _anchors, _exchanger, cancellation).ConfigureAwait(false);
        await EvaluateAsync(cancellation).ConfigureAwait(false);
    }

    /// <summary>The objective is that of the weights as a model stores them, and the bound is from the slopes of the exact ones.</summary>
    private async Task<Bounds> EvaluateAsync(CancellationToken cancellation)
    {
        for (int row = 0; row < _slopes.Length; row++)
            _slopes[row] = Slope(row, _margins[row]);
        for (int place = 0; place < _weights.Length; place++)
            _state.Weights[place] = (float)_weights[place];
        Bounds bounds = await _certifier.CertifyAsync(_state.Weights, _slopes, cancellation).ConfigureAwait(false);
        _weights.CopyTo(_gradient, 0);
        AddScaled(_gradient, _problem.Cost, _certifier.Gradient);
        _last = bounds;
        return bounds;
    }

    /// <summary>
    /// Finds where the objective is nearly flat along the step, by Newton's method within a bracket. No row is read for it.
    /// </summary>
    /// <returns>0 if the step leads nowhere.</returns>
    private async Task<double> SearchAsync(CancellationToken cancellation)
    {
        double[] step = _system.Step;
        double atStart = Dot(_gradient, step);
        double alongWeights = Dot(_weights, step);
        double squares = Dot(step, step);
        double tooShort = 0;
        double tooLong = double.PositiveInfinity;
        double length = 1;
        for (int tries = 0; tries < MaxSearchSteps && atStart < 0; tries++)
        {
            double[] sums = await _exchanger.SumAsync(DerivativesAt(length), cancellation).ConfigureAwait(false);
            double slope = alongWeights + (length * squares) + (_problem.Cost * sums[0]);
            if (Math.Abs(slope) <= -FlatEnough * atStart && (slope <= 0 || tries > 0))
                return length;
            tooShort = slope < 0 ? length : tooShort;
            tooLong = slope < 0 ? tooLong : length;
            double guess = length - (slope / (squares + (_problem.Cost * sums[1])));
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
        for (int row = 0; row < _margins.Length; row++)
        {
            double move = _marginSteps[row];
            double slope = Slope(row, _margins[row] + (length * move));
            double weight = _problem.Weight(in _problem.Rows[row]);
            first += weight * slope * move;
            second += weight * Curvature(slope) * move * move;
        }

        return [first, second];
    }
}
