using SparCml.Learning;
using SparCml.Learning.Storage;
using TorchSharp.Modules;
using static TorchSharp.torch.optim.lr_scheduler;

namespace SparCml.Torch;

// Brings ranks that have come apart, through a loss or through uneven inputs, back to the state of the one that is furthest on.
public sealed partial class DataParallel
{
    private static readonly CollectiveOptions s_shared = new() { Name = "leader's state" };

    // Set once ranks may have schedulers that are out of step: the optimizer's settings, and the rank whose settings count.
    private (List<OptimizerOptions> Groups, int Leader)? _rates;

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
        long claim = steps;
        while (true)
        {
            GroupChange change = _world.RegroupAsync(claim).GetAwaiter().GetResult();
            try
            {
                int leader = change.LeadingRank;
                using BinaryReader places = Share(leader, writer => BatchCursor.Save(_world, writer));
                // If this is cut short, the leader's claim to be furthest on must be the only one left.
                claim = _world.Rank == leader ? claim : Math.Min(claim, change.GreatestProgress - 1);
                Follow(leader, optimizer, schedulers);
                BatchCursor.Follow(_world, places, isBehind: steps < change.GreatestProgress);
                return change.GreatestProgress;
            }
            catch (RankLostException)
            {
                // Another rank has gone meanwhile.
            }
        }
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
        if (!_lastStep.AllStep)
            Follow(_lastStep.FirstStepping, optimizer, schedulers);
    }

    internal void SaveFeedbackSteps(BinaryWriter writer)
    {
        foreach (ErrorFeedback feedback in Feedbacks)
            writer.Write(feedback.Steps);
    }

    internal void LoadFeedbackSteps(BinaryReader reader)
    {
        foreach (ErrorFeedback feedback in Feedbacks)
            feedback.Steps = reader.ReadInt64();
    }

    private void Follow(int leader, OptimizerHelper optimizer, IReadOnlyList<LRScheduler> schedulers)
    {
        using BinaryReader state = Share(leader, writer =>
        {
            OptimizerBytes.Save(optimizer, writer);
            SaveFeedbackSteps(writer);
            foreach (LRScheduler scheduler in schedulers)
                SchedulerBytes.Save(scheduler, writer);
        });
        ModelState.Align(_world, _model, TreatmentOf, leader);
        OptimizerBytes.Load(optimizer, state);
        LoadFeedbackSteps(state);
        foreach (LRScheduler scheduler in schedulers)
            SchedulerBytes.Load(scheduler, state);
        _lastStep = Attendance.Full;
        _rates = schedulers.Count == 0 ? (optimizer.state_dict().Options, leader) : null;
    }

    private void ShareRates()
    {
        if (_rates is not var (groups, leader))
            return;
        // A rank that has run out of batches no longer steps its scheduler.
        int root = _lastStep.AllStep && leader < _world.Size ? leader : _lastStep.FirstStepping;
        using BinaryReader rates = Share(root, writer => groups.ForEach(group => group.SaveStateDict(writer)));
        groups.ForEach(group => group.LoadStateDict(rates));
    }

    /// <summary>Lets every rank read what the root writes.</summary>
    private BinaryReader Share(int root, Action<BinaryWriter> write)
    {
        byte[] bytes = _world.Rank == root ? ChecksummedFile.ToBytes(write) : [];
        return new BinaryReader(new MemoryStream(_world.Wait(_world.BroadcastBytesAsync(bytes, root, s_shared))));
    }
}
