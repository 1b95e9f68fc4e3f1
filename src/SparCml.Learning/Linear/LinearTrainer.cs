using SparCml.Learning.Linear;

namespace SparCml.Learning;

/// <summary>Trains linear models across the ranks of a group: the paper's MPI-OPT.</summary>
public static class LinearTrainer
{
    /// <summary>Every rank calls it with the same data and options, and reads its own shard of the rows.</summary>
    /// <remarks>
    /// If a rank is lost or a node waits to join, it regroups <paramref name="world"/>, shares the rows out again and goes on.
    /// </remarks>
    /// <param name="world">The whole group.</param>
    /// <param name="path">A LIBSVM file, plain or compressed, or a folder of them.</param>
    /// <param name="options">The settings.</param>
    /// <param name="onEpoch">Called on every rank after each epoch.</param>
    /// <param name="cancellationToken">Stops the training on every rank.</param>
    /// <exception cref="InvalidDataException">
    /// The data, the checkpoint or an output path is unusable; every rank gets the same message.
    /// </exception>
    /// <exception cref="ArithmeticException">The training diverged.</exception>
    public static Task<TrainingResult> TrainAsync(
        Communicator world, string path, TrainingOptions? options = null, Action<TrainingProgress>? onEpoch = null,
        CancellationToken cancellationToken = default)
    {
        ArgumentNullException.ThrowIfNull(world);
        ArgumentNullException.ThrowIfNull(path);
        (options ??= new TrainingOptions()).Check();
        return new TrainingRun(world, TrainingFiles.Source(path, options), options, onEpoch, cancellationToken).RunAsync();
    }

    /// <summary>Trains on rows in memory. Every rank calls it with the same options, and with its own rows, which may be none.</summary>
    /// <remarks>It works on a copy. Leave the rows alone until the task ends.</remarks>
    /// <exception cref="RankLostException">A rank was lost, and its rows with it. Regroup, and call it again with all rows.</exception>
    /// <exception cref="InvalidDataException">The rows, the checkpoint or an output path is unusable.</exception>
    /// <exception cref="ArithmeticException">The training diverged.</exception>
    public static Task<TrainingResult> TrainOnRowsAsync(
        Communicator world, LabelledRows rows, TrainingOptions? options = null, Action<TrainingProgress>? onEpoch = null,
        CancellationToken cancellationToken = default)
    {
        ArgumentNullException.ThrowIfNull(world);
        ArgumentNullException.ThrowIfNull(rows);
        (options ??= new TrainingOptions()).Check();
        return new TrainingRun(world, new MemorySource(rows), options, onEpoch, cancellationToken).RunAsync();
    }
}
