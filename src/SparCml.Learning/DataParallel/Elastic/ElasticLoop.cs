using SparCml.Learning.Common;
using SparCml.Learning.DataParallel;

namespace SparCml.Learning;

/// <summary>A training loop that outlives lost ranks, admits new ones, and saves and resumes its state at any rank count.</summary>
/// <remarks>
/// Register all that training changes, and make no collective call before <see cref="Run"/>: a newcomer runs the same program while the
/// others are in mid-training. Its methods block, and call back on the caller's thread.
/// </remarks>
public sealed class ElasticLoop
{
    private readonly ElasticOptions _options;
    private readonly LoopState _state = new();
    private bool _hasStarted;

    // Where in this epoch's order the next joint batch begins.
    private int _row;

    /// <summary>Starts at the first row of epoch 1, with no state but that position.</summary>
    public ElasticLoop(Communicator world, ElasticOptions options)
    {
        ArgumentNullException.ThrowIfNull(world);
        ArgumentNullException.ThrowIfNull(options);
        options.Validate();
        World = world;
        _options = options;
        _state.Add(new StatePiece("position", SavePosition, LoadPosition));
    }

    /// <summary>The group, whose rank and size change as nodes go and come.</summary>
    public Communicator World { get; }

    /// <summary>The epoch that is running, from 1.</summary>
    public int Epoch { get; private set; } = 1;

    /// <summary>The steps that are complete, over all epochs.</summary>
    public long Steps { get; private set; }

    /// <summary>The share of the training that is complete, from 0 to 1. It does not depend on the rank count.</summary>
    public double Progress => Math.Min(1, (Epoch - 1 + ((double)_row / _options.Rows)) / Math.Max(1, _options.Epochs));

    /// <summary>Adds state that is the same on every rank. All ranks register the same names in the same order.</summary>
    /// <param name="name">Names it in errors and in the checkpoint.</param>
    /// <param name="save">Writes it, at any length, and makes no collective call.</param>
    /// <param name="load">Replaces it with what <paramref name="save"/> wrote, here or on another rank.</param>
    public void Register(string name, Action<BinaryWriter> save, Action<BinaryReader> load)
    {
        ArgumentException.ThrowIfNullOrEmpty(name);
        ArgumentNullException.ThrowIfNull(save);
        ArgumentNullException.ThrowIfNull(load);
        Register(new StatePiece(name, save, load) { Streams = false });
    }

    /// <summary>Adds values that each rank has for itself, and of which only the mean over the ranks matters, as with a residual.</summary>
    /// <remarks>A survivor keeps its own and a newcomer starts afresh. Every rank resumes with a checkpoint's mean.</remarks>
    public void RegisterResidual(Memory<float> residual)
    {
        ThrowIfStarted();
        _state.AddResidual(residual);
    }

    /// <summary>Trains to the end. It first gives all ranks rank 0's state, or the checkpoint's, or that of the running group.</summary>
    /// <remarks>
    /// A callback that a loss cuts short runs again on the survivors, unless one of them had completed it. So change state only after
    /// a callback's last collective call, as an optimizer's step after the backward pass does.
    /// </remarks>
    /// <param name="step">Trains on this rank's rows of one joint batch.</param>
    /// <param name="endEpoch">Runs after each epoch's last step, as for an evaluation.</param>
    /// <exception cref="RankLostException">The others went on without this rank, or too few are left.</exception>
    /// <exception cref="InvalidDataException">
    /// The checkpoint is damaged or another group's, or it has other state than this rank. Or the group has, and this rank has left it.
    /// </exception>
    public void Run(Action<long[]> step, Action? endEpoch = null)
    {
        ArgumentNullException.ThrowIfNull(step);
        ThrowIfStarted();
        _hasStarted = true;
        using LoopCheckpoint? checkpoint = _options.Checkpoint is { } path ? new LoopCheckpoint(World, path, _state) : null;
        var healer = new Healer(World, _state.Pieces, () => Stage) { Checkpoint = checkpoint };
        healer.Run(() => TrainUntilNodesWait(step, endEpoch, checkpoint));
    }

    internal void Register(StatePiece piece)
    {
        ThrowIfStarted();
        _state.Add(piece);
    }

    /// <summary>Rises with each callback that completes.</summary>
    private long Stage => Steps + Epoch;

    private void ThrowIfStarted()
    {
        if (_hasStarted)
            throw new InvalidOperationException("This loop has started already.");
    }

    /// <returns>Whether the training is complete.</returns>
    private bool TrainUntilNodesWait(Action<long[]> step, Action? endEpoch, LoopCheckpoint? checkpoint)
    {
        var poll = new LoopPoll(World);
        while (Epoch <= _options.Epochs)
        {
            var order = new BatchOrder(_options.Rows, _options.BatchSize, Epoch, _options.Seed);
            while (_row < _options.Rows)
            {
                step(order.Slice(_row, World.Rank, World.Size));
                _row = order.EndOf(_row, World.Size);
                Steps++;
                if (_options.CheckpointSteps > 0 && Steps % _options.CheckpointSteps == 0)
                    checkpoint?.Save();
                if (Steps % _options.PollSteps != 0)
                    continue;
                if (poll.Read().NodesWait)
                    return false;
                poll.Ask();
            }

            endEpoch?.Invoke();
            Epoch++;
            _row = 0;
            checkpoint?.Save();
        }

        poll.Read();
        return true;
    }

    private void SavePosition(BinaryWriter writer)
    {
        writer.Write(_options.Rows);
        writer.Write(_options.Seed);
        writer.Write(Epoch);
        writer.Write(_row);
        writer.Write(Steps);
    }

    private void LoadPosition(BinaryReader reader)
    {
        int rows = reader.ReadInt32();
        int seed = reader.ReadInt32();
        if (rows != _options.Rows || seed != _options.Seed)
            throw new InvalidDataException($"It is of {rows} rows with seed {seed}, not of {_options.Rows} with seed {_options.Seed}.");
        Epoch = reader.ReadInt32();
        _row = reader.ReadInt32();
        Steps = reader.ReadInt64();
    }
}
