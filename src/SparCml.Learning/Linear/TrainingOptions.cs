namespace SparCml.Learning;

/// <summary>What a linear model minimizes, beside its penalty. The numbers are stored in model files.</summary>
public enum Loss
{
    /// <summary>Logistic regression: log(1 + exp(−y·w·x)).</summary>
    Logistic = 0,

    /// <summary>A support vector machine: max(0, 1 − y·w·x).</summary>
    Hinge = 1,

    /// <summary>Least squares regression on the labels' values: (y − w·x)² / 2.</summary>
    Squared = 2,

    /// <summary>LIBLINEAR's default support vector machine: max(0, 1 − y·w·x)².</summary>
    SquaredHinge = 3,
}

/// <summary>What keeps the weights small. The numbers are stored in model files.</summary>
public enum Penalty
{
    /// <summary>λ/2·‖w‖².</summary>
    L2 = 0,

    /// <summary>λ times the sum of the weights' magnitudes, which makes most of them zero. It needs a smooth loss.</summary>
    L1 = 1,
}

/// <summary>How the minimum is found.</summary>
public enum Solver
{
    /// <summary>Minibatch stochastic gradient descent, with variance reduction.</summary>
    Sgd = 0,

    /// <summary>Stochastic block coordinate descent. It needs a smooth loss, so not the hinge.</summary>
    Scd = 1,

    /// <summary>Dual coordinate descent. It hands over to <see cref="Newton"/> where it stalls, and for the L1 penalty.</summary>
    Dual = 2,

    /// <summary>Newton's method with conjugate gradients, which suits few features, and those that are not scaled.</summary>
    Newton = 3,

    /// <summary>The faster of those two for the data, or SGD if the checkpoint is of SGD.</summary>
    Auto = 4,
}

/// <summary>How SGD's step changes over time.</summary>
public enum Schedule
{
    /// <summary>Each feature's step follows the gradients that it has seen (AdaGrad).</summary>
    Adaptive = 0,

    /// <summary>One step size throughout.</summary>
    Constant = 1,

    /// <summary>The step size over the square root of the epoch's number.</summary>
    InverseSqrt = 2,
}

/// <summary>The settings of <see cref="LinearTrainer"/>. The defaults need no tuning.</summary>
public sealed record TrainingOptions
{
    /// <summary>The most steps that a gradient may be late.</summary>
    internal const int MaxStaleness = 64;

    internal const int MaxFolds = 100;

    private readonly Solver? _solver;

    /// <summary>The loss; logistic by default.</summary>
    public Loss Loss { get; init; }

    /// <summary>The solver. <see cref="Solver.Auto"/> is mostly much faster than SGD, which is the default.</summary>
    /// <remarks>
    /// For the L1 penalty and the squared hinge, the default is <see cref="Solver.Auto"/> unless a setting of SGD is given.
    /// </remarks>
    public Solver Solver
    {
        get => _solver
            ?? ((Penalty == Penalty.L1 || Loss == Loss.SquaredHinge) && !HasSgdSettings && BatchSize is null ? Solver.Auto : Solver.Sgd);
        init => _solver = value;
    }

    /// <summary>The kind of penalty; L2 by default.</summary>
    public Penalty Penalty { get; init; }

    /// <summary>The penalty's strength λ, above 0. The default, one over the number of rows, is LIBLINEAR's C = 1.</summary>
    public double? Lambda { get; init; }

    /// <summary>LIBLINEAR's C, above 0, in place of <see cref="Lambda"/>: λ is 1/(C·rows).</summary>
    public double? Cost { get; init; }

    /// <summary>By label, how many times the loss of a class's rows counts; once for a class that is not listed.</summary>
    /// <remarks>As in LIBLINEAR, of more than two classes a class's weight applies only while it is trained against the rest.</remarks>
    public IReadOnlyDictionary<string, double>? ClassWeights { get; init; }

    /// <summary>Whether each class's weight is multiplied by rows / (classes · its rows), so that all count alike.</summary>
    public bool BalancesClasses { get; init; }

    /// <summary>
    /// If set, it cross-validates on so many folds before it trains on all rows. Without a cost or a λ, it searches for the best cost.
    /// </summary>
    public int? Folds { get; init; }

    /// <summary>Told, on rank 0, of what looks like a mistake in the data, and of each regroup.</summary>
    public Action<string>? OnWarning { get; init; }

    /// <summary>Whether to learn a bias. As in LIBLINEAR it is the weight of a constant feature, and is penalized too.</summary>
    public bool Bias { get; init; }

    /// <summary>
    /// The passes over the data for each class, or the steps of Newton's method.
    /// Given without <see cref="Tolerance"/>, all of them run; by default at most 2,000 do.
    /// </summary>
    public int? Epochs { get; init; }

    /// <summary>
    /// Training stops once a duality gap proves the objective to be within this share of the optimum: 0.5% by default, 2% for the hinge.
    /// </summary>
    public double? Tolerance { get; init; }

    /// <summary>
    /// For SGD, the rows in a step, over all ranks. For SCD, the coordinates that each rank updates in a step, 100 by default.
    /// </summary>
    public int? BatchSize { get; init; }

    /// <summary>SGD's step size; by default it follows from the rows' norms.</summary>
    public double? StepSize { get; init; }

    /// <summary>How SGD's step changes.</summary>
    public Schedule Schedule { get; init; }

    /// <summary>How many of SGD's allreduces may still be in flight while the next batch is computed; 0 is synchronous.</summary>
    public int Staleness { get; init; }

    /// <summary>If set, SGD sends only this many of each 512 non-zeros, and keeps the rest for later steps.</summary>
    public int? TopK { get; init; }

    /// <summary>How SGD's gradients are rounded for the wire. The rounding error is kept for later steps.</summary>
    public Compression Compression { get; init; } = Compression.None;

    /// <summary>
    /// The allreduce algorithm. The two dense ones send a value for every index up to the file's largest, as a dense library would.
    /// </summary>
    public Algorithm Algorithm { get; init; }

    /// <summary>The threads with which each rank parses and computes.</summary>
    public int Threads { get; init; } = 1;

    /// <summary>Decides the order of the rows and the rounding.</summary>
    public int Seed { get; init; }

    /// <summary>A LIBSVM file or folder to score the finished model on.</summary>
    public string? TestPath { get; init; }

    /// <summary>Where rank 0 writes the model. Training does not start if it cannot.</summary>
    public string? ModelPath { get; init; }

    /// <summary>Where rank 0 writes the model in LIBLINEAR's format.</summary>
    public string? LibLinearPath { get; init; }

    /// <summary>A folder in which rank 0 keeps the training's state, and from which a job that was killed goes on.</summary>
    public string? CheckpointFolder { get; init; }

    internal double ToleranceOrDefault => Tolerance ?? (Loss == Loss.Hinge ? 0.02 : 0.005);

    internal int EpochsOrDefault => Epochs ?? 2000;

    internal bool HasSgdSettings =>
        StepSize is not null || Schedule != default || Staleness > 0 || TopK is not null || Compression != Compression.None;

    internal void Check()
    {
        if ((FindBadValue() ?? FindBadCombination()) is { } problem)
            throw new ArgumentException(problem);
    }

    private static bool IsPositive(double? value) => value is null or (> 0 and < double.MaxValue);

    private string? FindBadValue() =>
        !Enum.IsDefined(Loss) || !Enum.IsDefined(Penalty) || !Enum.IsDefined(Solver) || !Enum.IsDefined(Schedule)
            || !Enum.IsDefined(Algorithm)
            ? "The loss, penalty, solver, schedule or algorithm is unknown."
        : !IsPositive(Lambda) || !IsPositive(Cost) || !IsPositive(StepSize) ? "Lambda, the cost and the step size have to be above 0."
        : Epochs < 1 || BatchSize < 1 || Threads < 1 || Tolerance is not (null or >= 0)
            ? "Epochs, batch size and threads have to be at least 1, and the tolerance at least 0."
        : Staleness is < 0 or > MaxStaleness || TopK is < 1 or > 512
            ? $"The staleness is from 0 to {MaxStaleness}, and top-k from 1 to 512."
        : Folds is < 2 or > MaxFolds ? $"Cross-validation takes from 2 to {MaxFolds} folds."
        : ClassWeights?.Values.All(weight => weight is >= 0 and <= float.MaxValue) == false ? "A class's weight is finite, and 0 or more."
        : null;

    private string? FindBadCombination() =>
        Lambda is not null && Cost is not null ? "Lambda and the cost say the same thing; give one of them."
        : Loss == Loss.Squared && (ClassWeights is { Count: > 0 } || BalancesClasses) ? "A regression has no classes to weigh."
        : Penalty == Penalty.L1 && Loss == Loss.Hinge ? "The L1 penalty needs a smooth loss; use the squared hinge."
        : Penalty == Penalty.L1 && (Solver is Solver.Sgd or Solver.Scd)
            ? "Neither SGD nor SCD takes the L1 penalty; leave out the solver, and the settings of SGD."
        : Solver == Solver.Scd && Loss == Loss.Hinge
            ? "Coordinate descent can stall at the kink of the hinge loss, which is not smooth; use another solver, or another loss."
        : Solver != Solver.Sgd && HasSgdSettings
            ? "The step size, schedule, staleness, top-k and rounding are settings of SGD; the other solvers have none of them."
        : Solver is not (Solver.Sgd or Solver.Scd) && BatchSize is not null ? "The batch size is a setting of SGD and of SCD."
        : null;
}
