using SparCml.Learning.Common;

namespace SparCml.Learning.Linear;

/// <summary>What a training reads back and writes. Every rank makes each call, and hears of rank 0's errors.</summary>
internal sealed class TrainingFiles(Communicator world, TrainingOptions options, CancellationToken cancellation) : IDisposable
{
    private Checkpoint? _checkpoint;
    private GroupLock? _claim;

    /// <summary>The data under a path, without what the training itself writes there.</summary>
    public static FileSource Source(string path, TrainingOptions options) =>
        new(path, [options.ModelPath, options.LibLinearPath, options.CheckpointFolder]);

    /// <summary>Whether rank 0 finds a checkpoint that SGD made, which no other solver can go on from.</summary>
    public async Task<bool> HasCheckpointOfSgdAsync()
    {
        if (options.CheckpointFolder is not { } folder)
            return false;
        int[] isOfSgd = [0];
        await world.OnFirstRankAsync(() => isOfSgd[0] = Checkpoint.IsOfSgd(folder) ? 1 : 0, cancellation).ConfigureAwait(false);
        await world.BroadcastInPlaceAsync<int>(isOfSgd, root: 0, cancellationToken: cancellation).ConfigureAwait(false);
        return isOfSgd[0] == 1;
    }

    /// <summary>Tries the output paths before any time is spent on training.</summary>
    public Task CheckAsync(string dataPath) => world.OnFirstRankAsync(() =>
    {
        if (options.ModelPath is { } model)
            AtomicFile.CheckWritable(model, dataPath, options.TestPath, options.LibLinearPath);
        if (options.LibLinearPath is { } export)
            AtomicFile.CheckWritable(export, dataPath, options.TestPath);
        if (options.CheckpointFolder is { } folder)
            _claim ??= Checkpoint.Prepare(folder, world.GroupId);
    }, cancellation);

    /// <summary>Ties the checkpoint to the data, and to the settings that decide what its state means.</summary>
    public void Open(TrainingSet set, string settings)
    {
        if (options.LibLinearPath is not null)
            LibLinearFile.Check(set.Shard.Classes, set.Shard.LargestIndex);
        _checkpoint = options.CheckpointFolder is { } folder ? new Checkpoint(folder, set, settings) : null;
    }

    /// <summary>The checkpoint, if there is one and this is rank 0, which alone has claimed its folder.</summary>
    public Checkpoint? Resumable => world.Rank == 0 && _checkpoint is { Exists: true } ? _checkpoint : null;

    public Task EndEpochAsync(TrainingState state) => _checkpoint is null ? Task.CompletedTask : world.OnFirstRankAsync(() =>
    {
        if (_checkpoint.IsDue)
            _checkpoint.Write(state);
    }, cancellation);

    public Task StoreAsync(LinearModel model, TrainingState state) => world.OnFirstRankAsync(() =>
    {
        if (options.ModelPath is { } modelPath)
            model.Save(modelPath);
        if (options.LibLinearPath is { } exportPath)
            model.ExportLibLinear(exportPath);
        _checkpoint?.Write(state);
    }, cancellation);

    public void Dispose() => _claim?.Dispose();
}
