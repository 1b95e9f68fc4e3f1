using SparCml.Learning;
using SparCml.Learning.Common;
using TorchSharp.Modules;
using static TorchSharp.torch.optim.lr_scheduler;

namespace SparCml.Torch;

// Brings ranks that have come apart, through a loss or through uneven inputs, back to the state of the one that is furthest on.
public sealed partial class DataParallel
{
    private static readonly CollectiveOptions s_rates = new() { Name = "leader's rates" };

    // Set once ranks may have schedulers that are out of step: the optimizer's settings, and the rank whose settings count.
    private (List<OptimizerOptions> Groups, int Leader)? _rates;

    internal StatePiece FeedbackSteps => new("error feedback", SaveFeedbackSteps, LoadFeedbackSteps);

    /// <summary>
    /// After a loss: regroups, and gives all survivors the parameters, buffers and optimizer state of the one that is furthest on.
    /// </summary>
    /// <remarks>
    /// A loop over <see cref="Sampler.Batches"/> goes on at that one's batch. A scheduler that is not passed in may now be a step behind
    /// on some ranks, so each later <see cref="Backward"/> gives all ranks the leader's rates.
    /// </remarks>
    /// <param name="optimizer">This rank's optimizer.</param>
    /// <param name="steps">The optimizer steps that this rank has completed.</param>
    /// <returns>The steps that all ranks have now completed.</returns>
    public long Recover(OptimizerHelper optimizer, long steps) => Recover(optimizer, steps, []);

    /// <inheritdoc cref="Recover(OptimizerHelper, long)"/>
    /// <param name="optimizer">This rank's optimizer.</param>
    /// <param name="steps">The optimizer steps that this rank has completed.</param>
    /// <param name="schedulers">Its learning-rate schedulers, which take the leader's state too.</param>
    public long Recover(OptimizerHelper optimizer, long steps, params IReadOnlyList<LRScheduler> schedulers)
    {
        ArgumentNullException.ThrowIfNull(optimizer);
        ArgumentNullException.ThrowIfNull(schedulers);
        long agreed = steps;
        StatePiece count = new("steps", writer => writer.Write(agreed), reader => agreed = reader.ReadInt64());
        StatePiece batches = new(
            "batches", writer => BatchCursor.Save(_world, writer), reader => BatchCursor.Follow(_world, reader, isBehind: steps < agreed))
        {
            Streams = false,
        };
        var healer = new Healer(_world, [count, batches, .. PiecesOf(optimizer, schedulers)], () => agreed) { Standing = Standing.Live };
        Follow(healer.Recover(), optimizer, schedulers);
        return agreed;
    }

    /// <summary>
    /// For uneven inputs: every rank calls this after its last batch. Until all have, it adds zero gradients to the others' steps. Then all
    /// take the parameters and the state of one that stepped last.
    /// </summary>
    /// <remarks>As in PyTorch's <c>join</c>, the mean is still over all ranks. The others' steps may make no calls of their own.</remarks>
    public void Join(OptimizerHelper optimizer, params IReadOnlyList<LRScheduler> schedulers)
    {
        ArgumentNullException.ThrowIfNull(optimizer);
        ArgumentNullException.ThrowIfNull(schedulers);
        bool othersStep = true;
        while (othersStep)
            othersStep = Average(loss: null);
        if (_lastStep.AllStep)
            return;
        int stage = _world.Rank == _lastStep.FirstStepping ? 1 : 0;
        var healer = new Healer(_world, PiecesOf(optimizer, schedulers), () => stage) { Standing = Standing.Live };
        Follow(healer.Heal(), optimizer, schedulers);
    }

    private void SaveFeedbackSteps(BinaryWriter writer)
    {
        foreach (ErrorFeedback feedback in Feedbacks)
            writer.Write(feedback.Steps);
    }

    private void LoadFeedbackSteps(BinaryReader reader)
    {
        foreach (ErrorFeedback feedback in Feedbacks)
            feedback.Steps = reader.ReadInt64();
    }

    private StatePiece[] PiecesOf(OptimizerHelper optimizer, IReadOnlyList<LRScheduler> schedulers) =>
        [TorchPieces.Of(_model, TreatmentOf), TorchPieces.Of(optimizer), FeedbackSteps, .. schedulers.Select(TorchPieces.Of)];

    private void Follow(int leader, OptimizerHelper optimizer, IReadOnlyList<LRScheduler> schedulers)
    {
        _lastStep = Attendance.Full;
        _rates = schedulers.Count == 0 ? (optimizer.state_dict().Options, leader) : null;
    }

    private void ShareRates()
    {
        if (_rates is not var (groups, leader))
            return;
        // A rank that has run out of batches no longer steps its scheduler.
        int root = _lastStep.AllStep && leader < _world.Size ? leader : _lastStep.FirstStepping;
        byte[] offered = _world.Rank == root ? Records.ToBytes(writer => groups.ForEach(group => group.SaveStateDict(writer))) : [];
        using var rates = new BinaryReader(new MemoryStream(_world.Wait(_world.BroadcastBytesAsync(offered, root, s_rates))));
        groups.ForEach(group => group.LoadStateDict(rates));
    }
}
