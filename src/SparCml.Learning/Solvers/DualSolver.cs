using SparCml.Kernels.Coding;

namespace SparCml.Learning.Solvers;

/// <summary>Distributed dual coordinate descent, after Lee and Chang's block-diagonal approximation (2020).</summary>
/// <remarks>
/// Each rank runs a block of its own rows against its own copy of the weights. One sparse allreduce sums the changes, and a line search
/// finds how much of that sum to keep. The mean of the ranks' changes is sure to improve the dual, so it converges at any rank count.
/// An epoch is the passes up to the next proof, which costs as much as a pass.
/// </remarks>
internal sealed class DualSolver : ISolver
{
    // An epoch ends when the gap looks to have fallen so many times, or after the work of so many passes over all rows.
    private const double FallPerEpoch = 20;
    private const double MaxWorkPerEpoch = 8;
    private const int MaxPassesPerEpoch = 100;
    private const double MinProvedShare = 0.5;

    // The shorter the blocks, the less of the ranks' work overlaps. But sharing one takes as long as visiting this many entries for each
    // weight, and so many in any case.
    private const double SharingEntriesPerWeight = 1;
    private const double SharingEntries = 20_000;
    private const int MaxBlocks = 64;

    private readonly Problem _problem;
    private readonly TrainingState _state;
    private readonly Exchanger _exchanger;
    private readonly Certifier _certifier;
    private readonly HeadMean _head;
    private readonly DualPass _pass;
    private readonly double[] _slopes;
    private readonly SharedWeights? _shared;
    private readonly double[] _lengths;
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
        _pass = new DualPass(problem, _slopes, _head, seed);
        _shared = exchanger.World.Size > 1 ? new SharedWeights(problem.Width) : null;
        _tolerance = options.ToleranceOrDefault;
        _maxPasses = options.Epochs is null ? MaxPassesPerEpoch : 1;

        // From the whole sum down to the mean. Square roots come out the same on every machine, and other powers need not.
        double ratio = 1 / Math.Sqrt(Math.Sqrt(exchanger.World.Size));
        _lengths = [1, ratio, ratio * ratio, ratio * ratio * ratio, 1.0 / exchanger.World.Size];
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
        _shared?.Reset(_state.Weights);

        double estimatedGap = await RunPassesAsync(cancellation).ConfigureAwait(false);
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
            double[] sums = await _exchanger.SumAsync([_pass.Gap, _pass.KeptEntries], cancellation).ConfigureAwait(false);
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
        double ownEntries = entries / _exchanger.World.Size;
        double sharingEntries = (SharingEntriesPerWeight * _problem.Width) + SharingEntries;
        int blocks = _shared is null ? 1 : (int)Math.Clamp(ownEntries / sharingEntries, 1, MaxBlocks);
        TouchedPlaces? touched = _shared?.NotesFor(ownEntries / blocks);
        _pass.Begin();
        for (int block = 0; block < blocks; block++)
        {
            cancellation.ThrowIfCancellationRequested();
            _pass.Visit(block, blocks, _state.Weights, touched);
            if (_shared is not null)
                await ShareAsync(_shared, touched, cancellation).ConfigureAwait(false);
        }
    }

    private async Task ShareAsync(SharedWeights shared, TouchedPlaces? touched, CancellationToken cancellation)
    {
        using SparseVector<float> mine = shared.TakeChange(_state.Weights, touched);
        using SparseVector<float> change = await _exchanger.ReceiveAsync(_exchanger.SumAsync(mine, cancellation)).ConfigureAwait(false);
        (double alongWeights, double squares) = shared.Measure(change);
        double[] duals = await _exchanger.SumAsync(Array.ConvertAll(_lengths, _pass.DualAt), cancellation).ConfigureAwait(false);
        double Gain(int candidate) =>
            (_problem.Cost * duals[candidate]) - (_lengths[candidate] * (alongWeights + (_lengths[candidate] * squares / 2)));
        double length = _lengths[Enumerable.Range(0, _lengths.Length).MaxBy(Gain)];
        _pass.Shorten(length);
        shared.Move(_state.Weights, change, (float)length);
    }
}
