namespace SparCml.Learning.Linear;

/// <summary>
/// Runs the dual solver for as long as it looks set to finish soon, and then Newton's method from the best weights so far.
/// </summary>
/// <remarks>The dual's pace falls with the cost times a row's squared norm, so it stalls on features that are not scaled.</remarks>
internal sealed class DualThenNewton(Problem problem, TrainingState state, TrainingOptions options, Exchanger exchanger, double atZero)
    : ISolver
{
    // The pace is judged over at least so many passes, and is too slow if the rest would take more than Newton's method mostly does.
    private const double JudgedWork = 8;
    private const double MaxWorkLeft = 150;
    private const double MaxWorkLeftForHinge = 600;

    // Once the bound has settled, only the weights lag behind it, and Newton's method mends those in few steps.
    private const double MaxWorkLeftOnceSettled = 40;

    private DualSolver? _dual;
    private NewtonSolver? _newton;
    private (double Work, double Gap, double Lower) _judged = (0, atZero, 0);

    public bool IsStuck => _newton?.IsStuck == true;

    public async Task<Bounds> RunEpochAsync(int epoch, CancellationToken cancellation)
    {
        if (!state.HasLeftDual)
        {
            _dual ??= new DualSolver(problem, state, options, exchanger);
            Bounds bounds = await _dual.RunEpochAsync(epoch, cancellation).ConfigureAwait(false);
            if (double.IsFinite(bounds.Objective) && !IsStalling(_dual.Work, state.Best.BestWith(bounds)))
                return bounds;
            HandOver(bounds);
        }

        _newton ??= new NewtonSolver(problem, state, options, exchanger);
        return await _newton.RunEpochAsync(epoch, cancellation).ConfigureAwait(false);
    }

    private bool IsStalling(double work, Bounds best)
    {
        if (work - _judged.Work < JudgedWork || best.Gap <= options.ToleranceOrDefault)
            return false;
        double gap = Math.Min(best.Objective, atZero) - best.Lower;
        double fallPerPass = Math.Log(_judged.Gap / gap) / (work - _judged.Work);
        double fallLeft = Math.Log(gap / (Math.Max(options.ToleranceOrDefault, 1e-9) * Math.Min(best.Objective, atZero)));
        bool hasSettled = best.Lower - _judged.Lower < options.ToleranceOrDefault * best.Lower;
        double maxWorkLeft = hasSettled ? MaxWorkLeftOnceSettled : problem.Loss == Loss.Hinge ? MaxWorkLeftForHinge : MaxWorkLeft;
        _judged = (work, gap, best.Lower);
        // As a float, the figure is the same on machines whose logarithms differ in the last bit.
        return !((float)(fallPerPass * maxWorkLeft) > (float)fallLeft);
    }

    private void HandOver(Bounds last)
    {
        _dual = null;
        state.HasLeftDual = true;
        if (last.Objective < Math.Min(state.Best.Objective, atZero))
            return;
        state.Slopes = [];
        if (state.Best.Objective < atZero)
            state.BestWeights.CopyTo(state.Weights, 0);
        else
            Array.Clear(state.Weights);
    }
}
