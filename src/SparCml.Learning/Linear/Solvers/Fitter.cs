using static System.FormattableString;

namespace SparCml.Learning.Linear;

/// <summary>Picks a problem's solver, and runs its epochs until there is a proof, or no more are allowed.</summary>
internal sealed class Fitter(Communicator world, TrainingOptions options, Traffic traffic, CancellationToken cancellation)
{
    // With so many rows for each feature, most rows repeat what others say. The dual is then slow, and a Hessian's product is cheap.
    private const int RowsPerFeatureForNewton = 8;

    /// <summary>Whether to stop after an epoch if nodes wait to join.</summary>
    public bool AdmitsNewcomers { get; init; }

    /// <summary>Told the objective of each epoch, once the state has it.</summary>
    public Func<double, Task>? OnEpoch { get; init; }

    public bool IsConverged(Bounds bounds) => bounds.Gap <= options.ToleranceOrDefault;

    /// <summary>The solver that runs, or ran last, on a state.</summary>
    public Solver SolverOf(Problem problem, TrainingState state) => options.Solver switch
    {
        Solver.Sgd or Solver.Scd => options.Solver,
        _ when options.Solver == Solver.Newton || problem.Penalty == Penalty.L1 || state.HasLeftDual => Solver.Newton,
        Solver.Auto when problem.TotalRows > (long)RowsPerFeatureForNewton * problem.Width => Solver.Newton,
        _ => Solver.Dual,
    };

    /// <returns>False if it stopped to let newcomers in.</returns>
    /// <exception cref="ArithmeticException">It diverged.</exception>
    public async Task<bool> FitAsync(Problem problem, TrainingState state)
    {
        var exchanger = new Exchanger(world, problem.Set, options, traffic);
        double[] lossAtZero = [problem.Rows.Sum(row => problem.WeightedLoss(in row, margin: 0))];
        await world.AllReduceInPlaceAsync<double>(lossAtZero, cancellationToken: cancellation).ConfigureAwait(false);
        double atZero = lossAtZero[0] / problem.TotalRows;
        ISolver solver = SolverOf(problem, state) switch
        {
            Solver.Sgd => new SgdSolver(problem, state, options, exchanger),
            Solver.Scd => new CoordinateSolver(problem, state, options, exchanger),
            Solver.Dual => new DualThenNewton(problem, state, options, exchanger, atZero),
            _ when problem.Penalty == Penalty.L1 => new OrthantSolver(problem, state, options, exchanger),
            _ => new NewtonSolver(problem, state, options, exchanger),
        };
        bool stopsEarly = options.Epochs is null || options.Tolerance is not null;
        while (state.Epoch < options.EpochsOrDefault && !(stopsEarly && (IsConverged(state.Best) || solver.IsStuck)))
        {
            Bounds bounds = await solver.RunEpochAsync(state.Epoch + 1, cancellation).ConfigureAwait(false);
            if (!double.IsFinite(bounds.Objective))
                throw Diverged(Invariant($"in epoch {state.Epoch + 1}, the objective is no longer a finite number"));
            state.CompleteEpoch(bounds);
            await (OnEpoch?.Invoke(bounds.Objective) ?? Task.CompletedTask).ConfigureAwait(false);
            if (await exchanger.EndEpochAsync(cancellation).ConfigureAwait(false) && AdmitsNewcomers)
                return false;
        }

        // The dual's weights may well be worse than none in its first passes, and that is no divergence.
        bool isUseless = state.Best.Objective > atZero * (1 + options.ToleranceOrDefault) && !IsConverged(state.Best);
        return isUseless && solver is not DualThenNewton
            ? throw Diverged(Invariant($"its best objective, {state.Best.Objective:g4}, is worse than the {atZero:g4} of all-zero weights"))
            : true;
    }

    private static ArithmeticException Diverged(string how) =>
        new($"Training diverged: {how}. Use a smaller step size, or scale the features. No model was saved.");
}
