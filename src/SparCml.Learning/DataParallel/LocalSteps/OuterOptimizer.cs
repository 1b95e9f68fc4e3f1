using System.Numerics.Tensors;
using SparCml.Learning.Common;
using SparCml.Learning.DataParallel;

namespace SparCml.Learning;

/// <summary>Local steps on flat memory: each rank trains alone for a block, and then all take one outer step on the mean change.</summary>
/// <remarks>
/// The anchor is the parameters after the last outer step, and is the same on every rank. A rank's change is the anchor less its own
/// parameters. An outer step that fails changes nothing, and is tried again after the next inner step. One thread uses it at a time.
/// </remarks>
public sealed partial class OuterOptimizer
{
    private static readonly CollectiveOptions s_mean = new() { Reduction = Reduction.Mean, Name = "outer step" };
    private static readonly CollectiveOptions s_steps = new() { Name = "inner steps" };

    private readonly Communicator _world;
    private readonly OuterOptions _options;
    private readonly ErrorFeedback? _feedback;
    private readonly BlockClock? _clock;
    private readonly float[] _anchor;
    private readonly float[] _velocity;
    private readonly float[] _change;

    // The residual after the last outer step that completed. The feedback works on a copy, so that a failure leaves this one whole.
    private readonly float[] _residual;

    // The parameters when the allreduce in flight began; empty without overlap.
    private readonly float[] _begunFrom;
    private Task<BlockMean>? _pending;
    private long _outerSteps;

    // Since the last allreduce began, and in the block that it carries.
    private StepCount _steps;
    private StepCount _pendingSteps;

    /// <param name="world">The group.</param>
    /// <param name="parameters">The first anchor, which is copied. It has to be the same on every rank.</param>
    /// <param name="options">The method.</param>
    public OuterOptimizer(Communicator world, ReadOnlySpan<float> parameters, OuterOptions options)
        : this(world, parameters, options, TimeProvider.System)
    {
    }

    internal OuterOptimizer(Communicator world, ReadOnlySpan<float> parameters, OuterOptions options, TimeProvider time)
    {
        ArgumentNullException.ThrowIfNull(world);
        ArgumentNullException.ThrowIfNull(options);
        ArgumentOutOfRangeException.ThrowIfZero(parameters.Length);
        options.Validate();
        _world = world;
        _options = options;
        _anchor = parameters.ToArray();
        _change = new float[parameters.Length];
        _velocity = new float[options.Momentum > 0 ? parameters.Length : 0];
        _residual = new float[options.Feedback is null ? 0 : parameters.Length];
        _begunFrom = new float[options.OverlapSteps > 0 ? parameters.Length : 0];
        _clock = options.BlockTime is { } blockTime ? new BlockClock(blockTime, time) : null;
        WeighsBySteps = _clock is not null;
        if (options.Feedback is { } feedback)
        {
            CollectiveOptions collective = feedback.Collective with { Reduction = s_mean.Reduction, Name = s_mean.Name };
            _feedback = new ErrorFeedback(world, parameters.Length, feedback with { Collective = collective })
            {
                TakesBackFailedSums = false,
            };
        }
    }

    /// <summary>What this rank has not sent, which is its own and no part of <see cref="Save"/>. It is empty for a dense method.</summary>
    public Memory<float> Residual => _residual;

    /// <summary>Whether no inner step has been counted since all ranks last held the same parameters.</summary>
    public bool IsSynchronized => _steps.OfBlock == 0 && _pending is null;

    internal bool IsInFlight => _pending is not null;

    internal ReadOnlySpan<float> Anchor => _anchor;

    /// <summary>That of the next calls, in place of <c>sparcml.call-timeout</c>.</summary>
    internal TimeSpan? Timeout { get; set; }

    /// <summary>Whether each rank's change counts by its own steps. That takes one more round trip. All ranks set it alike.</summary>
    internal bool WeighsBySteps { get; set; }

    /// <summary>Those that are complete.</summary>
    internal long OuterSteps => _outerSteps;

    internal OuterOptions Options => _options;

    /// <summary>Whether <see cref="Step"/> has work to do.</summary>
    internal bool IsDue => IsBlockOver || IsResultDue;

    private CollectiveOptions CallOptions => s_mean with { Timeout = Timeout };

    private bool IsBlockOver => _steps.OfBlock >= _options.InnerSteps || _clock?.IsUp == true;

    private bool IsResultDue => _pending is not null && _steps.OfBlock >= _options.OverlapSteps;

    /// <summary>Counts an inner step.</summary>
    /// <returns>Whether <see cref="Step"/> has work to do, so that parameters need be gathered only then.</returns>
    public bool CountStep()
    {
        _steps += new StepCount(OfBlock: 1, Own: 1);
        _clock?.CountStep();
        return IsDue;
    }

    /// <summary>Starts the allreduce if a block is over, and waits for its result and applies it if that is due.</summary>
    public void Step(Span<float> parameters)
    {
        CheckLength(parameters.Length);
        if (IsResultDue)
            End(parameters);
        if (IsBlockOver)
            Begin(parameters);
        if (IsResultDue)
            End(parameters);
    }

    /// <summary>Ends the block now, as before evaluating. All ranks then hold the same parameters.</summary>
    /// <remarks>A short block gets only its share of the momentum.</remarks>
    public void Synchronize(Span<float> parameters)
    {
        CheckLength(parameters.Length);
        if (_pending is not null)
            End(parameters);
        if (_steps.OfBlock == 0)
            return;
        Begin(parameters);
        End(parameters);
    }

    /// <summary>Lets the block's time begin now, as after a wait that all ranks have ended together.</summary>
    internal void RestartClock() => _clock?.Restart();

    private void CheckLength(int length)
    {
        if (length != _anchor.Length)
            throw new ArgumentException($"There are {length} parameters, but the outer optimizer was created for {_anchor.Length}.");
    }

    private void Begin(ReadOnlySpan<float> parameters)
    {
        TensorPrimitives.Subtract(_anchor, parameters, _change);
        if (_begunFrom.Length > 0)
            parameters.CopyTo(_begunFrom);
        double share = Math.Min(1, Math.Max((double)_steps.OfBlock / _options.InnerSteps, _clock?.Share ?? 0));
        _pending = AverageAsync(_steps.Own, share);
        _pendingSteps = _steps;
        _steps = default;
    }

    private async Task<BlockMean> AverageAsync(int ownSteps, double share)
    {
        if (WeighsBySteps)
        {
            double[] sums = [ownSteps, share];
            await _world.AllReduceInPlaceAsync<double>(sums, s_steps with { Timeout = Timeout }).ConfigureAwait(false);
            double meanSteps = sums[0] / _world.Size;
            TensorPrimitives.Multiply(_change, meanSteps > 0 ? (float)(ownSteps / meanSteps) : 0, _change);
            share = sums[1] / _world.Size;
        }

        if (_feedback is null)
        {
            await _world.AllReduceInPlaceAsync<float>(_change, CallOptions).ConfigureAwait(false);
            return new BlockMean(Sparse: null, (float)share);
        }

        _residual.CopyTo(_feedback.Residual);
        _feedback.Steps = _outerSteps;
        _feedback.Timeout = Timeout;
        _hasSentUnconfirmed = true;
        return new BlockMean(await _feedback.AllReduceAsync(_change).ConfigureAwait(false), (float)share);
    }

    private void End(Span<float> parameters)
    {
        BlockMean mean = AwaitMean();
        using (mean.Sparse)
            mean.Sparse?.CopyTo(_change);
        ConfirmResidual();
        if (_velocity.Length > 0)
            AddMomentum(mean.Share);
        TensorPrimitives.MultiplyAdd(_change, -_options.Rate, _anchor, _anchor);
        _outerSteps++;
        _clock?.IsUp = false;
        RestartClock();
        if (_steps.OfBlock == 0)
        {
            _anchor.CopyTo(parameters);
            return;
        }

        // What the overlapping steps have learnt stays, and so is part of the next change.
        TensorPrimitives.Subtract(parameters, _begunFrom, parameters);
        TensorPrimitives.Add(parameters, _anchor, parameters);
    }

    private BlockMean AwaitMean()
    {
        try
        {
            return _world.Wait(_pending!);
        }
        catch
        {
            _steps += _pendingSteps;
            throw;
        }
        finally
        {
            _pending = null;
            _pendingSteps = default;
        }
    }

    /// <summary>Nesterov's step. Where changes are steady, a share of a block then moves as far as that share of a whole one.</summary>
    private void AddMomentum(float share)
    {
        float kept = _options.Momentum + ((1 - share) * (1 - _options.Momentum));
        TensorPrimitives.MultiplyAdd(_velocity, kept, _change, _velocity);
        TensorPrimitives.MultiplyAdd(_velocity, share * _options.Momentum, _change, _change);
    }

    /// <summary>The ranks' mean change.</summary>
    /// <param name="Sparse">Null if it is dense, and has replaced this rank's own.</param>
    /// <param name="Share">How much of a whole block it is of, from 0 to 1.</param>
    private readonly record struct BlockMean(SparseVector<float>? Sparse, float Share);

    /// <param name="OfBlock">How far the block has come.</param>
    /// <param name="Own">How many of those this rank has taken. They differ for a rank that has been healed in mid-block.</param>
    private readonly record struct StepCount(int OfBlock, int Own)
    {
        public static StepCount operator +(StepCount left, StepCount right) => new(left.OfBlock + right.OfBlock, left.Own + right.Own);
    }
}
