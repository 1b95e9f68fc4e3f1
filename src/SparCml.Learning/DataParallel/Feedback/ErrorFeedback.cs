using SparCml.Kernels.Coding;
using SparCml.Learning.DataParallel;

namespace SparCml.Learning;

/// <summary>
/// The paper's Algorithm 1 for one gradient: add the residual, select, quantize, allreduce, and keep all that was not sent.
/// </summary>
/// <remarks>One step is in flight at a time. If a step fails, what it selected goes back into the residual.</remarks>
public sealed class ErrorFeedback
{
    private readonly Communicator _world;
    private readonly ErrorFeedbackOptions _options;
    private readonly Residual _residual;
    private Task _step = Task.CompletedTask;

    /// <summary>Starts with a residual of zero.</summary>
    public ErrorFeedback(Communicator world, int dimension, ErrorFeedbackOptions options)
    {
        ArgumentNullException.ThrowIfNull(world);
        ArgumentNullException.ThrowIfNull(options?.Selection);
        ArgumentOutOfRangeException.ThrowIfNegativeOrZero(dimension);
        ArgumentOutOfRangeException.ThrowIfNegative(options.WarmUpSteps);
        options.Collective.Validate<float>();
        if (options.Momentum is not (>= 0 and < 1))
            throw new ArgumentOutOfRangeException(nameof(options), $"The momentum is from 0 to below 1, not {options.Momentum}.");
        if (options.Collective.Reduction != Reduction.Sum && options.Collective.Reduction != Reduction.Mean)
            throw new ArgumentException("Error feedback takes the sum or the mean.", nameof(options));
        _world = world;
        _options = options;
        _residual = new Residual(dimension, options);
    }

    /// <summary>What has accumulated and not been sent. Save it with a checkpoint, and write it back to resume.</summary>
    public Span<float> Residual => _residual.Values;

    /// <summary>The velocities of momentum correction, to save likewise; empty without momentum.</summary>
    public Span<float> Velocity => _residual.Velocity;

    /// <summary>The steps taken, on which the warm-up and the rounding's random numbers depend.</summary>
    public long Steps { get; set; }

    /// <summary>
    /// Selects at once, so <paramref name="gradient"/> is free when this returns, and starts the allreduce. The caller owns the result.
    /// </summary>
    public Task<SparseVector<float>> AllReduceAsync(ReadOnlySpan<float> gradient, CancellationToken cancellationToken = default)
    {
        if (gradient.Length != Residual.Length)
            throw new ArgumentException(
                $"The gradient has {gradient.Length} values, but the residual has {Residual.Length}.", nameof(gradient));
        if (!_step.IsCompleted)
            throw new InvalidOperationException("The step before this one is still in flight.");

        ulong seed = Hashing.Mix(Hashing.Mix((ulong)(_options.Collective.Seed ?? 0), (ulong)Steps), (ulong)_world.Rank);
        SparseVector<float> sent = _residual.Take(gradient, Steps, seed);
        int mostEntries = _residual.MostEntries(Steps);
        Steps++;
        Task<SparseVector<float>> step = ReduceAsync(sent, mostEntries, cancellationToken);
        _step = step;
        return step;
    }

    /// <summary>The residual's own array.</summary>
    internal Memory<float> ResidualMemory => _residual.Values;

    internal Memory<float> VelocityMemory => _residual.Velocity;

    /// <summary>That of the next steps, in place of the options' own.</summary>
    internal TimeSpan? Timeout { get; set; }

    /// <summary>False for an owner that has a copy of the residual, and learns only later whether another rank has had the sum.</summary>
    internal bool TakesBackFailedSums { get; init; } = true;

    private async Task<SparseVector<float>> ReduceAsync(SparseVector<float> sent, int k, CancellationToken cancellation)
    {
        CollectiveOptions options = DataParallel.Residual.OptionsOfSum(_options, _world.Size);
        options = options with { Timeout = Timeout ?? options.Timeout };
        SparseVector<float>? sum = null;
        try
        {
            sum = await (_options.GlobalTopK
                ? _world.AllReduceTopKAsync(sent, k, options, cancellation)
                : _world.AllReduceAsync(sent, options, cancellation)).ConfigureAwait(false);
            if (_options.GlobalTopK)
                _residual.TakeBackDropped(sent, sum);
            return sum;
        }
        finally
        {
            _residual.Settle(sent, wasSummed: sum is not null || !TakesBackFailedSums);
            sent.Dispose();
        }
    }
}
