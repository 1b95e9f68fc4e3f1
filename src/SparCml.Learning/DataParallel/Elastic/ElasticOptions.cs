namespace SparCml.Learning;

/// <summary>What an <see cref="ElasticLoop"/> runs over. All ranks give the same.</summary>
/// <param name="Rows">The size of the data set.</param>
/// <param name="BatchSize">The rows in one rank's batch.</param>
/// <param name="Epochs">The passes over the rows.</param>
public sealed record ElasticOptions(int Rows, int BatchSize, int Epochs)
{
    /// <summary>Decides the order of the rows.</summary>
    public int Seed { get; init; }

    /// <summary>
    /// A file that the loop resumes from if it is there, and writes after each epoch. Any rank may come to be the one that does.
    /// A second group is refused it while this one runs.
    /// </summary>
    public string? Checkpoint { get; init; }

    /// <summary>Above 0, the checkpoint is also written after every so many steps.</summary>
    public int CheckpointSteps { get; init; }

    /// <summary>
    /// The steps between two questions whether a node waits to join. Each is answered while the next steps run, so it costs no waiting.
    /// </summary>
    public int PollSteps { get; init; } = 10;

    internal void Validate()
    {
        ArgumentOutOfRangeException.ThrowIfNegativeOrZero(Rows);
        ArgumentOutOfRangeException.ThrowIfNegativeOrZero(BatchSize);
        ArgumentOutOfRangeException.ThrowIfNegative(Epochs);
        ArgumentOutOfRangeException.ThrowIfNegative(CheckpointSteps);
        ArgumentOutOfRangeException.ThrowIfNegativeOrZero(PollSteps);
    }
}
