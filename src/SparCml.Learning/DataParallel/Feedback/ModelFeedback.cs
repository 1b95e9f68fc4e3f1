using System.Numerics.Tensors;
using SparCml.Kernels.Coding;

namespace SparCml.Learning.DataParallel;

/// <summary>Error feedback for a model whose gradients come in buckets that a framework lays out, and may lay out anew.</summary>
/// <remarks>
/// Each parameter is selected and rounded by itself, so no result depends on the buckets. Residuals are kept without the loss's scale, so
/// none depends on that either. One thread uses it at a time.
/// </remarks>
internal sealed class ModelFeedback
{
    // Rounded values need a call of their own, since they lose their short form when they are fused. A parameter shorter than this
    // selects so few that the call's headers would take what rounding saves, so it is sent exactly.
    private const int MinRoundedLength = 4096;

    private readonly ErrorFeedbackOptions _exact;
    private readonly ErrorFeedbackOptions _rounded;
    private readonly List<Parameter> _parameters = [];
    private long _checkpoints;
    private volatile bool _hasOverflowed;
    private volatile bool _isInAttempt;

    public ModelFeedback(TopK selection, Compression compression)
    {
        _exact = new ErrorFeedbackOptions(selection) { Collective = new CollectiveOptions { Reduction = Reduction.Mean } };
        _rounded = _exact with { Collective = _exact.Collective with { Compression = compression } };
    }

    /// <summary>Whether a mean has held NaN or infinity since the last <see cref="Checkpoint"/> or <see cref="Revert"/>.</summary>
    public bool HasOverflowed => _hasOverflowed;

    /// <summary>Each parameter's own array.</summary>
    public IEnumerable<Memory<float>> Residuals => _parameters.Select(parameter => parameter.Residual.Values.AsMemory());

    /// <summary>Adds a parameter with a copy of its first residual. Parameters are numbered from 0, in this order.</summary>
    public void Add(ReadOnlySpan<float> residual)
    {
        bool isRounded = _rounded.Collective.Compression != Compression.None && residual.Length >= MinRoundedLength;
        var parameter = new Parameter(_parameters.Count, new Residual(residual.Length, isRounded ? _rounded : _exact), isRounded);
        residual.CopyTo(parameter.Residual.Values);
        _parameters.Add(parameter);
    }

    public ReadOnlySpan<float> ResidualOf(int parameter) => Idle(parameter).Residual.Values;

    /// <summary>Replaces a bucket's gradients with the mean of what the ranks select.</summary>
    /// <param name="world">The group.</param>
    /// <param name="numbers">The parameters whose gradients lie end to end in the bucket.</param>
    /// <param name="bucket">Leave it alone until the task ends.</param>
    /// <param name="step">Seeds the rounding.</param>
    /// <param name="scale">What the loss was multiplied by. The means are multiplied by it too.</param>
    /// <param name="timeout">That of the calls.</param>
    public Task AverageAsync(Communicator world, int[] numbers, Memory<float> bucket, long step, float scale, TimeSpan? timeout)
    {
        Parameter[] parameters = Array.ConvertAll(numbers, Idle);
        long length = parameters.Sum(parameter => (long)parameter.Length);
        if (length != bucket.Length)
            throw new ArgumentException($"The bucket has {bucket.Length} values, but its parameters have {length}.");
        CheckScale(scale);
        if (scale != 1)
            TensorPrimitives.Divide(bucket.Span, scale, bucket.Span);

        List<Selection> exact = [];
        List<Task> sums = [];
        foreach (Parameter parameter in parameters.Where(parameter => parameter.Length > 0))
        {
            Memory<float> gradient = bucket[..parameter.Length];
            bucket = bucket[parameter.Length..];
            parameter.SaveOnce(_checkpoints);
            ulong seed = Hashing.Mix(Hashing.Mix((ulong)parameter.Number, (ulong)step), (ulong)world.Rank);
            var selection = new Selection(parameter, parameter.Residual.Take(gradient.Span, step, seed), gradient);
            if (parameter.IsRounded)
                Start([selection], _rounded);
            else
                exact.Add(selection);
        }

        if (exact.Count > 0)
            Start([.. exact], _exact);
        return Task.WhenAll(sums);

        void Start(Selection[] selections, ErrorFeedbackOptions options)
        {
            Task sum = SumAsync(world, selections, Residual.OptionsOfSum(options, world.Size) with { Timeout = timeout }, scale);
            Array.ForEach(selections, selection => selection.Parameter.Sum = sum);
            sums.Add(sum);
        }
    }

    /// <summary>Keeps a mean that the framework has not applied. Every rank does so, which keeps the mean of their residuals.</summary>
    public void GiveBack(int parameter, ReadOnlySpan<float> unapplied, float scale)
    {
        Residual residual = Idle(parameter).Residual;
        if (unapplied.Length != residual.Values.Length)
            throw new ArgumentException($"Parameter {parameter} has {residual.Values.Length} values, not {unapplied.Length}.");
        CheckScale(scale);
        TensorPrimitives.MultiplyAdd(unapplied, 1 / scale, residual.Values, residual.Values);
        if (_hasOverflowed)
            residual.ForgetWhatIsNotFinite();
    }

    /// <summary>Begins a step that may be skipped. From now on each residual takes twice the memory, and one more copy in a step.</summary>
    public void Checkpoint()
    {
        _checkpoints++;
        _hasOverflowed = false;
    }

    /// <summary>For a step that is skipped: its gradients are forgotten, and what it has sent of earlier ones is held again.</summary>
    public void Revert()
    {
        for (int number = 0; number < _parameters.Count; number++)
            Idle(number).Restore(_checkpoints);
        _hasOverflowed = false;
    }

    /// <summary>Begins a step that a loss may cut short. It is a <see cref="Checkpoint"/> too.</summary>
    /// <remarks>A sum that fails here may have succeeded on another rank. So what it has taken stays out until that is known.</remarks>
    public void BeginAttempt()
    {
        Checkpoint();
        _isInAttempt = true;
    }

    /// <summary>Waits for the step's sums, which have to be ending.</summary>
    /// <param name="isApplied">Whether the group goes on from this step's means. If not, it is as if the step had not begun.</param>
    public void EndAttempt(bool isApplied)
    {
        Task.WhenAll(_parameters.Select(parameter => parameter.Sum))
            .ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing).GetAwaiter().GetResult();
        if (_isInAttempt && !isApplied)
            Revert();
        _isInAttempt = false;
    }

    private static void CheckScale(float scale)
    {
        if (!float.IsFinite(scale) || scale <= 0)
            throw new ArgumentException($"A loss's scale is positive and finite, not {scale}.");
    }

    private Parameter Idle(int number)
    {
        Parameter parameter = _parameters.ElementAtOrDefault(number) ?? throw new ArgumentException($"There is no parameter {number}.");
        return parameter.Sum.IsCompleted
            ? parameter
            : throw new InvalidOperationException($"The last step of parameter {number} is still in flight.");
    }

    private async Task SumAsync(Communicator world, Selection[] selections, CollectiveOptions options, float scale)
    {
        SparseVector<float>[] means = [];
        try
        {
            SparseVector<float>[] sent = Array.ConvertAll(selections, selection => selection.Sent);
            means = sent is [var only]
                ? [await world.AllReduceAsync(only, options).ConfigureAwait(false)]
                : await world.AllReduceFusedAsync(sent, options).ConfigureAwait(false);
            foreach ((SparseVector<float> mean, Selection selection) in means.Zip(selections))
                Write(mean, scale, selection.Gradient.Span);
        }
        finally
        {
            foreach ((Parameter parameter, SparseVector<float> sent, _) in selections)
            {
                parameter.Residual.Settle(sent, wasSummed: means.Length > 0 || _isInAttempt);
                sent.Dispose();
            }

            Array.ForEach(means, mean => mean.Dispose());
        }
    }

    private void Write(SparseVector<float> mean, float scale, Span<float> gradient)
    {
        mean.CopyTo(gradient);
        if (scale != 1)
            TensorPrimitives.Multiply(gradient, scale, gradient);
        // A mean that is finite may overflow only as it is scaled.
        if (mean.Count > 0 && !float.IsFinite(scale * TensorPrimitives.MaxMagnitude(mean.Values)))
            _hasOverflowed = true;
    }

    private readonly record struct Selection(Parameter Parameter, SparseVector<float> Sent, Memory<float> Gradient);

    private sealed class Parameter(int number, Residual residual, bool isRounded)
    {
        private float[]? _saved;
        private long _savedAtCheckpoint;

        public int Number => number;

        public Residual Residual => residual;

        public bool IsRounded => isRounded;

        public int Length => residual.Values.Length;

        public Task Sum { get; set; } = Task.CompletedTask;

        /// <summary>Copies the residual before its first change since a checkpoint. Before the first checkpoint it does nothing.</summary>
        public void SaveOnce(long checkpoint)
        {
            if (_savedAtCheckpoint == checkpoint)
                return;
            residual.Values.CopyTo(_saved ??= new float[Length], 0);
            _savedAtCheckpoint = checkpoint;
        }

        public void Restore(long checkpoint)
        {
            if (_savedAtCheckpoint == checkpoint)
                _saved?.CopyTo(residual.Values, 0);
        }
    }
}
