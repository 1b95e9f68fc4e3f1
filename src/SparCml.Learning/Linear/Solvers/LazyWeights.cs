using System.Numerics.Tensors;
using System.Runtime.CompilerServices;
using SparCml.Kernels.Memory;
using SparCml.Kernels.Simd;

namespace SparCml.Learning.Linear;

/// <summary>Applies SGD's steps at the cost of their non-zeros.</summary>
/// <remarks>
/// The penalty and the mean gradient move every weight in every step. A weight gets what it has missed of them when it is next touched,
/// or at the end of the epoch, in an implicit form that is stable however long it has waited.
/// </remarks>
internal sealed class LazyWeights
{
    // AdaGrad's first step moves every weight by the step size, and so a typical row's margin by at most this.
    // An epoch of few steps has no time to make up for so bold a start, and gets less.
    private const double FirstMarginStep = 16;
    private const int PrefetchDistance = 24;

    private readonly Problem _problem;
    private readonly Schedule _schedule;
    private readonly float[] _squares;
    private readonly (float Mean, int SteppedAt)[] _features;
    private readonly double _stepSize;
    private readonly float _perBatchRow;
    private float _rate;
    private int _step;

    public LazyWeights(Problem problem, TrainingState state, TrainingOptions options, int stepsPerEpoch)
    {
        _problem = problem;
        _schedule = options.Schedule;
        Values = state.Weights;
        _squares = state.SquaredGradients;
        _features = HugePages.Array<(float, int)>(Values.Length);
        _perBatchRow = (float)stepsPerEpoch / problem.TotalRows;
        double marginScale = problem.Loss switch
        {
            Loss.Squared => Math.Sqrt(problem.Set.LabelMeanSquare) / 4,
            Loss.SquaredHinge => 0.25,
            _ => 1,
        };
        _stepSize = options.StepSize ?? (_schedule == Schedule.Adaptive
            ? Math.Clamp(2 * Math.Sqrt(stepsPerEpoch), 2, FirstMarginStep) * marginScale / problem.Set.MeanAbsoluteSum
            : problem.Loss switch { Loss.Logistic => 4, Loss.SquaredHinge => 0.5, _ => 1 } / problem.Set.MeanSquaredNorm);
    }

    public float[] Values { get; }

    public void BeginEpoch(int epoch) => _rate = (float)(_schedule == Schedule.InverseSqrt ? _stepSize / Math.Sqrt(epoch) : _stepSize);

    /// <param name="change">The sum over a batch of how each row's gradient changed.</param>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Step(SparseVector<float> change)
    {
        _step++;
        float perRow = 1f / _problem.TotalRows;
        float lambda = (float)_problem.Lambda;
        ReadOnlySpan<int> ahead = change.Indices[Math.Min(PrefetchDistance, change.Indices.Length)..];
        foreach ((int feature, float value) in change)
        {
            if (ahead is [var soon, ..])
            {
                LaneMemory.Prefetch(ref _features[soon]);
                LaneMemory.Prefetch(ref _squares[soon]);
                LaneMemory.Prefetch(ref Values[soon]);
                ahead = ahead[1..];
            }

            if (value == 0)
                continue;
            Move(feature, value * _perBatchRow, lambda);
            _features[feature].Mean += value * perRow;
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void CatchUp()
    {
        for (int feature = 0; feature < Values.Length; feature++)
            Move(feature, 0, (float)_problem.Lambda);
    }

    /// <summary>
    /// AdaGrad's steps only ever shrink, so its memory fades while the objective falls, and is reinforced when it does not.
    /// </summary>
    /// <remarks>The hinge's objective wavers even on its way down, which would make this a random walk.</remarks>
    public void Adapt(bool improved)
    {
        if (_problem.Loss != Loss.Hinge)
            TensorPrimitives.Multiply(_squares, improved ? 0.7f : 4, _squares);
    }

    /// <summary>Replaces the running mean, and the rounding that has piled up in it, given the exact sum.</summary>
    public void SetMeanGradient(double[] sum)
    {
        for (int feature = 0; feature < _features.Length; feature++)
            _features[feature].Mean = (float)(sum[feature] / _problem.TotalRows);
    }

    public double SquaredMeanGradient()
    {
        double squares = 0;
        foreach ((double mean, _) in _features)
            squares += mean * mean;
        return squares;
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private void Move(int feature, float correction, float lambda)
    {
        ref (float Mean, int SteppedAt) mine = ref _features[feature];
        float missed = _step - mine.SteppedAt;
        float gradient = correction + (missed * (mine.Mean + (lambda * Values[feature])));
        mine.SteppedAt = _step;
        float scale = _schedule == Schedule.Adaptive ? MathF.Sqrt(_squares[feature] += gradient * gradient) + 1e-30f : 1;
        Values[feature] -= _rate * gradient / (scale + (_rate * missed * lambda));
    }
}
