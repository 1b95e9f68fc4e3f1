namespace SparCml.Learning.Linear;

/// <summary>Newton's method under either penalty: weights in doubles, the rows' margins and slopes, and one step an epoch.</summary>
internal abstract class SecondOrderSolver : ISolver
{
    private readonly Progress _progress = new();
    private Bounds? _last;

    protected SecondOrderSolver(Problem problem, TrainingState state, TrainingOptions options, Exchanger exchanger)
    {
        var workers = new Workers(options.Threads);
        Problem = problem;
        State = state;
        Exchanger = exchanger;
        Certifier = new Certifier(problem, exchanger, workers);
        Equations = new NewtonSystem(problem, exchanger, workers);
        Weights = Array.ConvertAll(state.Weights, weight => (double)weight);
        Margins = new double[problem.Rows.Length];
        Slopes = new double[problem.Rows.Length];
        if (state.Weights.AsSpan().ContainsAnyExcept(0))
            Equations.Multiply(Weights, Margins);
    }

    public bool IsStuck => _progress.HasStopped;

    protected Problem Problem { get; }

    protected TrainingState State { get; }

    protected Exchanger Exchanger { get; }

    protected Certifier Certifier { get; }

    protected NewtonSystem Equations { get; }

    protected double[] Weights { get; }

    protected double[] Margins { get; }

    protected double[] Slopes { get; }

    public async Task<Bounds> RunEpochAsync(int epoch, CancellationToken cancellation)
    {
        Bounds before = _last ?? await EvaluateAsync(cancellation).ConfigureAwait(false);
        if (IsStuck)
            return before;
        (Bounds after, double steepness) = await StepAsync(epoch, before, cancellation).ConfigureAwait(false);
        _progress.Note(after, steepness);
        return after;
    }

    /// <returns>The bounds after the step, and a size of the gradient.</returns>
    protected abstract Task<(Bounds After, double Steepness)> StepAsync(int epoch, Bounds before, CancellationToken cancellation);

    /// <summary>Of the loss of one of this rank's rows.</summary>
    protected virtual double Slope(int number, double margin) => Problem.Slope(in Problem.Rows[number], margin);

    /// <summary>The objective is that of the weights as a model stores them, and the bound is from the slopes of the exact ones.</summary>
    protected virtual async Task<Bounds> EvaluateAsync(CancellationToken cancellation)
    {
        for (int row = 0; row < Slopes.Length; row++)
            Slopes[row] = Slope(row, Margins[row]);
        for (int place = 0; place < Weights.Length; place++)
            State.Weights[place] = (float)Weights[place];
        Bounds bounds = await Certifier.CertifyAsync(State.Weights, Slopes, cancellation).ConfigureAwait(false);
        _last = bounds;
        return bounds;
    }
}
