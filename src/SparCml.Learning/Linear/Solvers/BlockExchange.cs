namespace SparCml.Learning.Linear;

/// <summary>Runs the dual solver's passes on several ranks: in blocks, after each of which they share their changes.</summary>
internal sealed class BlockExchange
{
    // The shorter the blocks, the less of the ranks' work overlaps. But sharing one takes as long as visiting this many entries for each
    // weight, and so many in any case.
    private const double SharingEntriesPerWeight = 1;
    private const double SharingEntries = 20_000;
    private const int MaxBlocks = 64;

    // With fewer blocks in a pass, a row would come again before the lagging weights show its last move, and would move twice.
    private const int MinBlocksToLag = 3;

    private readonly Problem _problem;
    private readonly DualPass _pass;
    private readonly Exchanger _exchanger;
    private readonly SharedWeights _shared;
    private readonly LaggingHead _head;

    public BlockExchange(Problem problem, DualPass pass, Exchanger exchanger)
    {
        _problem = problem;
        _pass = pass;
        _exchanger = exchanger;
        _shared = new SharedWeights(problem.Width);
        _head = new LaggingHead(_shared.Values, exchanger.World.Size);
    }

    /// <summary>This rank's share of the gap that its rows do not show, since they see lagging weights.</summary>
    public double HiddenGap => _head.SquaredDistance() / (2 * _problem.Cost * _exchanger.World.Size);

    /// <summary>Starts from weights that all ranks hold.</summary>
    public void Begin(float[] own)
    {
        own.AsSpan(0, _problem.Width).CopyTo(_shared.Values);
        _head.CatchUp(own);
    }

    /// <summary>Leaves all ranks with the same weights.</summary>
    public void End(float[] own) => _head.CatchUp(own);

    /// <param name="own">The rank's weights.</param>
    /// <param name="entries">Those of the rows that all ranks together visit.</param>
    /// <param name="cancellation">Ends it early.</param>
    public async Task RunPassAsync(float[] own, double entries, CancellationToken cancellation)
    {
        double ownEntries = entries / _exchanger.World.Size;
        double sharingEntries = (SharingEntriesPerWeight * _problem.Width) + SharingEntries;
        int blocks = (int)Math.Clamp(ownEntries / sharingEntries, 1, MaxBlocks);
        TouchedPlaces? touched = _shared.NotesFor(ownEntries / blocks);
        for (int block = 0; block < blocks; block++)
        {
            cancellation.ThrowIfCancellationRequested();
            _pass.Visit(block, blocks, own, touched);
            await ShareAsync(own, touched, lags: blocks >= MinBlocksToLag, cancellation).ConfigureAwait(false);
        }
    }

    private async Task ShareAsync(float[] own, TouchedPlaces? touched, bool lags, CancellationToken cancellation)
    {
        _head.Leave(own);
        using SparseVector<float> mine = _shared.TakeChange(own, touched);
        using SparseVector<float> change = await _exchanger.ReceiveAsync(_exchanger.SumAsync(mine, cancellation)).ConfigureAwait(false);
        double[] rowsGain = await _exchanger.SumAsync([_pass.BlockGain], cancellation).ConfigureAwait(false);
        double length = LengthOf(change, rowsGain[0], overRelaxation: lags ? DualPass.OverRelaxation : 1);
        _pass.Shorten(length);
        _shared.Move(own, change, (float)length);
        if (lags && length > 0)
            _head.Follow(own, change);
        else
            _head.CatchUp(own);
    }

    /// <summary>The line search: how much of a change to keep, from 0 to 1.</summary>
    /// <remarks>
    /// The rows' terms of the dual objective are concave, so a length t gains at least t·slope − t²·squares/2. That is positive up to
    /// twice its best length, and a search that stopped at the best would undo the rows' over-relaxation. The slope is positive for a
    /// block that began at the shared weights, as the next one does if this one is of no use.
    /// </remarks>
    private double LengthOf(SparseVector<float> change, double rowsGain, double overRelaxation)
    {
        (double alongWeights, double squares) = _shared.Measure(change);
        double slope = (_problem.Cost * rowsGain) - alongWeights;
        return slope > 0 ? Math.Min(1, overRelaxation * slope / squares) : 0;
    }
}
