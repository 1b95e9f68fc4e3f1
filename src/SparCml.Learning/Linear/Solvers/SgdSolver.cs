using System.Runtime.CompilerServices;
using SparCml.Kernels.Coding;
using SparCml.Kernels.Simd;

namespace SparCml.Learning.Linear;

/// <summary>
/// Minibatch SGD with SAGA's variance reduction: each step allreduces how its rows' gradients have changed since their last visit.
/// </summary>
/// <remarks>
/// A row's last gradient is one number, its slope, and every rank keeps the mean of those gradients up to date from the sums that it gets.
/// The noise dies down near the optimum, so the step need not, and the slopes and that mean estimate the duality gap for free.
/// A row's batch is a hash of its number in the file, so the model does not depend on the rank count, apart from rounding.
/// </remarks>
internal sealed class SgdSolver : ISolver
{
    private const int DefaultSteps = 128;
    private const int MaxDefaultBatch = 1024;

    private readonly Problem _problem;
    private readonly TrainingOptions _options;
    private readonly Exchanger _exchanger;
    private readonly Workers _workers;
    private readonly Accumulator?[] _accumulators;
    private readonly SparseFeedback? _feedback;
    private readonly LazyWeights _weights;
    private readonly float[] _slopes;
    private readonly int[] _order;
    private readonly int _steps;
    private readonly double _entriesPerRow;
    private readonly double _hingeRate;
    private Certifier? _certifier;
    private double _provedGap = double.PositiveInfinity;
    private double _lastObjective = double.PositiveInfinity;

    public SgdSolver(Problem problem, TrainingState state, TrainingOptions options, Exchanger exchanger)
    {
        _problem = problem;
        _options = options;
        _exchanger = exchanger;
        _workers = new Workers(options.Threads);
        long batch = options.BatchSize ?? Math.Clamp(problem.TotalRows / DefaultSteps, 8, MaxDefaultBatch);
        _steps = (int)Math.Min(1 << 24, (problem.TotalRows + batch - 1) / batch);
        _weights = new LazyWeights(problem, state, options, _steps);
        _accumulators = new Accumulator?[options.Threads];
        _slopes = new float[problem.Rows.Length];
        _order = new int[problem.Rows.Length];
        _entriesPerRow = problem.EntriesPerRow;
        _hingeRate = Math.Min(1, problem.Lambda * problem.TotalRows / problem.Set.MeanSquaredNorm);
        if (options.TopK is not null || options.Compression != Compression.None)
            _feedback = new SparseFeedback(
                problem.Set.Width, options.TopK, options.Compression, Hashing.Mix((ulong)options.Seed, (ulong)exchanger.World.Rank));
    }

    public async Task<Bounds> RunEpochAsync(int epoch, CancellationToken cancellation)
    {
        int[] starts = Shuffle(epoch);
        var inFlight = new Queue<Task<SparseVector<float>>>();
        _weights.BeginEpoch(epoch);
        for (int step = 0; step < _steps; step++)
        {
            using (SparseVector<float> change = BatchChange(starts[step], starts[step + 1], endsEpoch: step == _steps - 1))
                inFlight.Enqueue(_exchanger.SumAsync(change, cancellation));
            while (inFlight.Count > (step < _steps - 1 ? _options.Staleness : 0))
            {
                using SparseVector<float> sum = await _exchanger.ReceiveAsync(inFlight.Dequeue()).ConfigureAwait(false);
                _weights.Step(sum);
            }
        }

        _weights.CatchUp();
        Bounds bounds = await EvaluateAsync(cancellation).ConfigureAwait(false);
        bounds = IsWorthProving(bounds, epoch) ? await ProveAsync(cancellation).ConfigureAwait(false) : bounds with { Lower = 0 };
        _weights.Adapt(improved: bounds.Objective < _lastObjective);
        _lastObjective = bounds.Objective;
        return bounds;
    }

    /// <summary>Orders this rank's rows by their step, and returns where each step's rows start.</summary>
    private int[] Shuffle(int epoch)
    {
        ulong seed = Hashing.Mix((ulong)_options.Seed, (ulong)epoch);
        long[] numbers = _problem.Set.Shard.RowNumbers;
        int StepOf(int row) => (int)((Hashing.Mix(seed, (ulong)numbers[row]) >> 32) * (ulong)_steps >> 32);
        int[] starts = new int[_steps + 2];
        for (int row = 0; row < numbers.Length; row++)
            starts[StepOf(row) + 2]++;
        for (int step = 2; step < starts.Length; step++)
            starts[step] += starts[step - 1];
        for (int row = 0; row < numbers.Length; row++)
            _order[starts[StepOf(row) + 1]++] = row;
        return starts;
    }

    private SparseVector<float> BatchChange(int start, int end, bool endsEpoch)
    {
        SparseVector<float>[] parts = _workers.Run(end - start, _entriesPerRow, (worker, from, to) =>
            Visit(_order.AsSpan((start + from)..(start + to)), _accumulators[worker] ??= new Accumulator(_problem.Set.Width)));
        SparseVector<float> change = SparseVector.Sum(parts);
        Array.ForEach(parts, part => part.Dispose());
        if (_feedback is null)
            return change;
        // The duality gap holds only if every change has arrived.
        using (change)
            return endsEpoch ? _feedback.Flush(change) : _feedback.Shrink(change);
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private SparseVector<float> Visit(ReadOnlySpan<int> rows, Accumulator accumulator)
    {
        for (int at = 0; at < rows.Length; at++)
        {
            // Rows lie all over memory, and are too short for the processor to notice in time.
            LaneMemory.Prefetch<Entry>(_problem.Rows[rows[Math.Min(at + 1, rows.Length - 1)]].Entries);
            int number = rows[at];
            ref readonly Row row = ref _problem.Rows[number];
            double margin = row.Dot(_weights.Values);
            double target = _problem.Target(in row);
            double weight = _problem.Weight(in row);
            double before = _slopes[number];
            // The hinge has no slope at its kink, so a row's slope moves by a proximal step, and comes to rest at the right subgradient.
            float slope = (float)(_problem.Loss == Loss.Hinge
                ? -target * Math.Clamp(Math.Abs(before) + (_hingeRate / Math.Max(1, weight) * (1 - (target * margin))), 0, 1)
                : _problem.Slope(in row, margin));
            if (slope != before)
                accumulator.Add(row.Entries, (float)(weight * (slope - before)));
            _slopes[number] = slope;
        }

        return accumulator.Take();
    }

    /// <returns>The objective, and an estimate of the lower bound from the running mean, which rounding may have led astray.</returns>
    private async Task<Bounds> EvaluateAsync(CancellationToken cancellation)
    {
        (double Loss, double Dual)[] parts = _workers.Run(_slopes.Length, _entriesPerRow, (_, from, to) => Evaluate(from, to));
        double[] sums = await _exchanger.SumAsync([parts.Sum(part => part.Loss), parts.Sum(part => part.Dual)], cancellation)
            .ConfigureAwait(false);
        double estimate = (sums[1] / _problem.TotalRows) - (_weights.SquaredMeanGradient() / (2 * _problem.Lambda));
        return new Bounds(_problem.Objective(sums[0], _weights.Values), estimate);
    }

    /// <summary>A proof takes an allreduce of every weight, so it is made only where the estimate promises news.</summary>
    private bool IsWorthProving(Bounds estimate, int epoch)
    {
        double tolerance = _options.ToleranceOrDefault;
        bool wouldConverge = estimate.Gap <= tolerance && _provedGap > tolerance;
        bool isLast = epoch == _options.EpochsOrDefault;
        return wouldConverge || estimate.Gap < Math.Min(1, isLast ? _provedGap : _provedGap / 4);
    }

    private async Task<Bounds> ProveAsync(CancellationToken cancellation)
    {
        _certifier ??= new Certifier(_problem, _exchanger, _workers);
        Bounds bounds = await _certifier.CertifyAsync(_weights.Values, Array.ConvertAll(_slopes, slope => (double)slope), cancellation)
            .ConfigureAwait(false);
        _weights.SetMeanGradient(_certifier.Gradient);
        _provedGap = Math.Min(_provedGap, bounds.Gap);
        return bounds;
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private (double Loss, double Dual) Evaluate(int from, int to)
    {
        double loss = 0;
        double dual = 0;
        for (int number = from; number < to; number++)
        {
            ref readonly Row row = ref _problem.Rows[number];
            loss += _problem.WeightedLoss(in row, row.ExactDot(_weights.Values));
            dual += _problem.WeightedDual(in row, _slopes[number]);
        }

        return (loss, dual);
    }
}
