using SparCml.Learning.Common;

namespace SparCml.Learning.Linear;

/// <summary>Holds a linear model's training state across generations, as the one piece of a <see cref="Healer"/>.</summary>
internal sealed class TrainingHealer : ICheckpoint
{
    private readonly TrainingFiles _files;
    private readonly Healer _healer;
    private TrainingSet _set = null!;

    // Null until there is one worth sending.
    private TrainingState? _state;

    public TrainingHealer(Communicator world, TrainingFiles files, CancellationToken cancellation)
    {
        _files = files;
        _healer = new Healer(world, [new StatePiece("training", Save, Load)], () => Progress)
        {
            Checkpoint = this,
            Cancellation = cancellation,
        };
    }

    public long Progress => _state?.Progress ?? -1;

    bool ICheckpoint.Exists => _files.Resumable is not null;

    /// <summary>The state of the rank that is furthest on, or else the checkpoint's, or else a fresh one.</summary>
    /// <param name="set">This generation's.</param>
    public async Task<TrainingState> AgreeAsync(TrainingSet set)
    {
        _set = set;
        await Task.Factory.StartNew(_healer.Heal, CancellationToken.None, TaskCreationOptions.LongRunning, TaskScheduler.Default)
            .ConfigureAwait(false);
        return _state ??= new TrainingState(set.Width);
    }

    /// <summary><see cref="TrainingFiles"/> has done so before the data was read.</summary>
    void ICheckpoint.Claim()
    {
    }

    void ICheckpoint.Load() => _state = _files.Resumable?.Read();

    private void Save(BinaryWriter writer)
    {
        writer.Write(_state is not null);
        _state?.Write(writer, _set);
    }

    private void Load(BinaryReader reader) => _state = reader.ReadBoolean() ? TrainingState.Read(reader, _set, Checkpoint.Version) : null;
}
