namespace SparCml.Learning.Linear;

/// <summary>Newton's method under the L1 penalty. An epoch is one step.</summary>
/// <remarks>
/// While no weight changes its sign, the penalty is linear. So a step fixes the signs, moves the weights that are not zero and some that
/// most want to leave it, and stops any at zero that would cross. The Hessian may be singular, so its diagonal is raised, by more after a
/// step that had to be shortened. It works on the objective over λ, whose penalty has slopes of ±1.
/// </remarks>
internal sealed class OrthantSolver : ISolver
{
    private const double Forcing = 0.1;
    private const int MinNewcomers = 16;
    private const int MaxSolves = 6;
    private const int MaxHalvings = 30;
    private const double MinDamping = 1e-8;
    private const double MaxDamping = 1e8;

    private readonly Problem _problem;
    private readonly TrainingState _state;
    private readonly Exchanger _exchanger;
    private readonly Certifier _certifier;
    private readonly NewtonSystem _system;
    private readonly Progress _progress = new();
    private readonly double[] _slopes;
    private double[] _weights;
    private double[] _margins;
    private double _damping = 0.01;
    private Bounds? _last;

    public OrthantSolver(Problem problem, TrainingState state, TrainingOptions options, Exchanger exchanger)
    {
        var workers = new Workers(options.Threads);
        _problem = problem;
        _state = state;
        _exchanger = exchanger;
        _certifier = new Certifier(problem, exchanger, workers);
        _system = new NewtonSystem(problem, exchanger, workers);
        _weights = Array.ConvertAll(state.Weights, weight => (double)weight);
        _margins = new double[problem.Rows.Length];
        _slopes = new double[problem.Rows.Length];
        _system.Multiply(_weights, _margins);
    }

    public bool IsStuck => _progress.HasStopped;

    public async Task<Bounds> RunEpochAsync(int epoch, CancellationToken cancellation)
    {
        Bounds bounds = _last ?? await EvaluateAsync(cancellation).ConfigureAwait(false);
        if (IsStuck)
            return bounds;
        await _system.SetRowsAsync(row => Losses.Curvature(_problem.Loss, _slopes[row]), cancellation).ConfigureAwait(false);
        double[] gradient = SteepestGradient();
        double[] ridge = new double[_weights.Length];
        double[] scales = new double[_weights.Length];
        for (int place = 0; place < _weights.Length; place++)
        {
            if (_weights[place] == 0 && gradient[place] == 0)
                continue;
            // A weight whose rows have all lost their curvature only has the penalty left, and heads straight for zero.
            double flatRidge = _system.Diagonal[place] > 0 ? 0 : Math.Abs(gradient[place] / _weights[place]);
            ridge[place] = (_damping * _system.Diagonal[place]) + (double.IsFinite(flatRidge) ? flatRidge : 1);
            scales[place] = 1 / (_system.Diagonal[place] + ridge[place]);
        }

        await _system.SolveAsync(gradient, ridge, scales, Forcing, cancellation).ConfigureAwait(false);
        for (int tries = 1; tries < MaxSolves && HoldBackCrossers(gradient, ridge, scales); tries++)
            await _system.SolveAsync(gradient, ridge, scales, Forcing, cancellation).ConfigureAwait(false);
        await MoveAsync(gradient, cancellation).ConfigureAwait(false);
        bounds = await EvaluateAsync(cancellation).ConfigureAwait(false);
        _progress.Note(bounds, gradient.Max(Math.Abs));
        return bounds;
    }

    /// <summary>The gradient in the orthant that each weight is in, or would enter; 0 for those that are to stay at zero.</summary>
    /// <remarks>At most as many leave zero as have left it, since a step among far more features than rows would be mostly noise.</remarks>
    private double[] SteepestGradient()
    {
        double[] gradient = new double[_weights.Length];
        var newcomers = new List<int>();
        for (int place = 0; place < gradient.Length; place++)
        {
            double ofLoss = _problem.Cost * _certifier.Gradient[place];
            if (_weights[place] != 0)
            {
                gradient[place] = ofLoss + Math.CopySign(1, _weights[place]);
            }
            else if (Math.Abs(ofLoss) > 1)
            {
                gradient[place] = ofLoss - Math.CopySign(1, ofLoss);
                newcomers.Add(place);
            }
        }

        int admitted = Math.Max(MinNewcomers, _weights.Count(weight => weight != 0));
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
        for (int place = 0; place < _weights.Length; place++)
        {
            double step = _system.Step[place];
            double weight = _weights[place];
            if (weight == 0 && step * gradient[place] > 0)
            {
                scales[place] = 0;
                hasCrossers = true;
            }
            else if (weight != 0 && -step / weight is > 2 and var overshoot)
            {
                // Where other features can stand in for this one, only the penalty pulls at it, with a slope of about 1.
                ridge[place] = Math.Max(ridge[place] * overshoot / 1.5, 0.1 / Math.Abs(weight));
                scales[place] = 1 / (_system.Diagonal[place] + ridge[place]);
                hasCrossers = true;
            }
        }

        return hasCrossers;
    }

    private async Task MoveAsync(double[] gradient, CancellationToken cancellation)
    {
        double before = await ObjectiveAsync(_weights, _margins, cancellation).ConfigureAwait(false);
        double[] weights = new double[_weights.Length];
        double[] margins = new double[_margins.Length];
        double length = 1;
        for (int halvings = 0; halvings < MaxHalvings; halvings++, length /= 2)
        {
            for (int place = 0; place < weights.Length; place++)
            {
                double moved = _weights[place] + (length * _system.Step[place]);
                double side = _weights[place] != 0 ? _weights[place] : -gradient[place];
                weights[place] = (moved > 0 && side > 0) || (moved < 0 && side < 0) ? moved : 0;
            }

            _system.Multiply(weights, margins);
            if (!(await ObjectiveAsync(weights, margins, cancellation).ConfigureAwait(false) < before))
                continue;
            _weights = weights;
            _margins = margins;
            break;
        }

        _damping = Math.Clamp(length == 1 ? _damping / 4 : 2 * _damping / length, MinDamping, MaxDamping);
    }

    private async Task<double> ObjectiveAsync(double[] weights, double[] margins, CancellationToken cancellation)
    {
        double loss = 0;
        for (int row = 0; row < margins.Length; row++)
            loss += _problem.WeightedLoss(in _problem.Rows[row], margins[row]);
        double[] sums = await _exchanger.SumAsync([loss], cancellation).ConfigureAwait(false);
        return (_problem.Cost * sums[0]) + weights.Sum(Math.Abs);
    }

    private async Task<Bounds> EvaluateAsync(CancellationToken cancellation)
    {
        for (int number = 0; number < _slopes.Length; number++)
        {
            ref readonly Row row = ref _problem.Rows[number];
            _slopes[number] = _problem.Slope(in row, _margins[number]);
        }

        for (int place = 0; place < _weights.Length; place++)
            _state.Weights[place] = (float)_weights[place];
        Bounds bounds = await _certifier.CertifyAsync(_state.Weights, _slopes, cancellation).ConfigureAwait(false);
        _last = bounds;
        return bounds;
    }
}
