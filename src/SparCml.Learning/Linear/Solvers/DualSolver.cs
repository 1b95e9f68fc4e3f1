using SparCml.Kernels.Coding;

namespace SparCml.Learning.Linear;

/// <summary>Distributed dual coordinate descent, after Lee and Chang's block-diagonal approximation (2020).</summary>
/// <remarks>
/// Each rank runs a block of its own rows against its own copy of the weights. One sparse allreduce sums the changes, and a line search
/// finds how much of that sum to keep. That always improves the dual, so it converges at any rank count.
/// An epoch is the passes up to the next proof, which costs as much as a pass.
/// </remarks>
internal sealed class DualSolver : ISolver
{
    // An epoch ends when the gap looks to have fallen so many times, or after the work of so many passes over all rows.
    private const double FallPerEpoch = 20;
    private const double MaxWorkPerEpoch = 8;
    private const int MaxPassesPerEpoch = 100;
    private const double MinProvedShare = 0.5;

    private readonly Problem _problem;
    private readonly TrainingState _state;
    private readonly Exchanger _exchanger;
    private readonly Certifier _certifier;
    private readonly HeadMean _head;
    private readonly DualPass _pass;
    private readonly double[] _slopes;
    private readonly BlockExchange? _exchange;
    private readonly double _tolerance;
    private readonly int _maxPasses;
    private Bounds? _last;

    // What the last proof found, over what its passes had estimated. The mean of the weights mostly does better than they look.
    private double _provedShare = 1;

    public DualSolver(Problem problem, TrainingState state, TrainingOptions options, Exchanger exchanger)
    {
        _problem = problem;
        _state = state;
        _exchanger = exchanger;
        _certifier = new Certifier(problem, exchanger, new Workers(options.Threads));
        _slopes = SlopeStore.Load(problem, state);
        ulong seed = Hashing.Mix(Hashing.Mix((ulong)options.Seed, (ulong)state.Epoch), (ulong)exchanger.World.Rank);
        _head = new HeadMean(problem.Width);
        _pass = new DualPass(problem, _slopes, _head, seed, notesMoves: exchanger.World.Size > 1);
        _exchange = exchanger.World.Size > 1 ? new BlockExchange(problem, _pass, exchanger) : null;
        _tolerance = options.ToleranceOrDefault;
        _maxPasses = options.Epochs is null ? MaxPassesPerEpoch : 1;
    }

    /// <summary>All its work so far, in passes over all rows.</summary>
    public double Work { get; private set; }

    public async Task<Bounds> RunEpochAsync(int epoch, CancellationToken cancellation)
    {
        if (_last is null && _state.Slopes is not [])
            _last = await _certifier.CertifyAsync(_state.Weights, _slopes, cancellation).ConfigureAwait(false);
        // Starting from the exact sum keeps rounding from piling up in the weights.
        double cost = _problem.Cost;
        for (int place = 0; place < _problem.Width; place++)
            _state.Weights[place] = (float)(-cost * _certifier.Gradient[place]);
        _exchange?.Begin(_state.Weights);

        double estimatedGap = await RunPassesAsync(cancellation).ConfigureAwait(false);
        _exchange?.End(_state.Weights);
        await _head.ApplyAsync(_state.Weights, _exchanger, cancellation).ConfigureAwait(false);
        Bounds bounds = await _certifier.CertifyAsync(_state.Weights, _slopes, cancellation).ConfigureAwait(false);
        _last = bounds;
        _provedShare = Math.Clamp((bounds.Objective - bounds.Lower) / estimatedGap, MinProvedShare, 1);
        Work++;
        await SlopeStore.SaveAsync(_problem, _state, _slopes, _exchanger, cancellation).ConfigureAwait(false);
        return bounds;
    }

    /// <returns>The gap as the last pass has estimated it.</returns>
    private async Task<double> RunPassesAsync(CancellationToken cancellation)
    {
        double allEntries = Math.Max(1, _problem.Set.Shard.TotalNonZeros);
        double entries = allEntries;
        double workLimit = Work + MaxWorkPerEpoch;
        double? wantedGap = _last is { } last ? Math.Max(_tolerance * last.Lower, (last.Objective - last.Lower) / FallPerEpoch) : null;
        double previousGap = 0;
        double gapNow = 0;
        _pass.TakeAllRows();
        for (int passes = 0; passes < _maxPasses && Work < workLimit; passes++)
        {
            await RunPassAsync(entries, cancellation).ConfigureAwait(false);
            Work += entries / allEntries;
            double ownGap = _pass.Gap + (_exchange?.HiddenGap ?? 0);
            double[] sums = await _exchanger.SumAsync([ownGap, _pass.KeptEntries], cancellation).ConfigureAwait(false);
            double gap = sums[0] / _problem.TotalRows;
            entries = sums[1];

            // A pass sees each row before it is moved, so its figure is about half a pass old.
            gapNow = gap < previousGap ? gap * Math.Sqrt(gap / previousGap) : gap;
            wantedGap ??= gap / FallPerEpoch;
            if (!(_provedShare * gapNow > wantedGap))
                break;
            previousGap = gap;
        }

        return gapNow;
    }

    private async Task RunPassAsync(double entries, CancellationToken cancellation)
    {
        cancellation.ThrowIfCancellationRequested();
        _pass.Begin();
        if (_exchange is null)
            _pass.Visit(block: 0, blocks: 1, _state.Weights, touched: null);
        else
            await _exchange.RunPassAsync(_state.Weights, entries, cancellation).ConfigureAwait(false);
    }
}
