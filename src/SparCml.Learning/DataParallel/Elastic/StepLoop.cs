using SparCml.Learning.Common;
using static System.FormattableString;

namespace SparCml.Learning.DataParallel;

/// <summary>A loop over numbered steps that outlives lost ranks and admits new ones, for a framework that has its own data.</summary>
/// <remarks>
/// After each healing, all ranks are at the same step. Under local steps they then meet only at outer steps, and so that is where they
/// notice a loss, admit a node and write a checkpoint. If blocks end by the clock, all go on from the step that the fastest has reached.
/// </remarks>
internal sealed class StepLoop
{
    private readonly Communicator _world;
    private readonly ITrainer _trainer;
    private readonly LoopState _state = new();
    private readonly LoopCheckpoint? _checkpoint;
    private readonly long _checkpointSteps;
    private readonly CheckpointTimer _timer = new(shareOfTime: 0.05, leastPeriod: TimeSpan.FromSeconds(1));
    private readonly Healer _healer;
    private OuterOptimizer? _outer;
    private long _totalSteps;
    private long _steps;
    private int _updatesOfNextStep;
    private long _savedSteps;

    /// <param name="world">The group.</param>
    /// <param name="trainer">Takes the steps.</param>
    /// <param name="checkpoint">A file to resume from and to write; null for none.</param>
    /// <param name="checkpointSteps">The steps between two checkpoints; with 0, <see cref="CheckpointTimer"/> decides.</param>
    public StepLoop(Communicator world, ITrainer trainer, string? checkpoint, long checkpointSteps)
    {
        ArgumentOutOfRangeException.ThrowIfNegative(checkpointSteps);
        _world = world;
        _trainer = trainer;
        _checkpoint = checkpoint is null ? null : new LoopCheckpoint(world, checkpoint, _state);
        _checkpointSteps = checkpointSteps;
        _healer = new Healer(world, _state.Pieces, () => Stage) { Checkpoint = _checkpoint };
        _state.Add(new StatePiece("job", writer => writer.Write(Terms), CheckTerms) { IsStored = false });
        _state.Add(new StatePiece("step", SavePosition, LoadPosition));
    }

    /// <summary>By outer steps first, since in a block that ends by the clock a rank that is behind may be at a later step.</summary>
    private Int128 Stage => new((ulong)(_outer?.OuterSteps ?? 0), ((ulong)_steps << 8) + byte.CreateSaturating(_updatesOfNextStep));

    /// <summary>What decides which calls a rank makes. It may change when a job resumes.</summary>
    private string Terms
    {
        get
        {
            List<string> terms = [Invariant($"{_totalSteps} steps")];
            if (_checkpoint is null)
                terms.Add("no checkpoint");
            else if (_checkpointSteps > 0)
                terms.Add(Invariant($"a checkpoint every {_checkpointSteps}"));
            if (_outer?.Options is { } method)
            {
                string byClock = method.BlockTime is { } time ? Invariant($" or of {time.TotalSeconds} s") : "";
                terms.Add(Invariant($"blocks of {method.InnerSteps} with {method.OverlapSteps} overlapping{byClock}"));
                terms.Add(Invariant($"an outer rate of {method.Rate} and momentum of {method.Momentum}"));
            }

            return string.Join(", ", terms);
        }
    }

    public void Add(StatePiece piece) => _state.Add(piece);

    public void AddResidual(Memory<float> residual) => _state.AddResidual(residual);

    public void AddLocalSteps(OuterOptimizer outer)
    {
        _outer = outer;
        outer.WeighsBySteps = true;
        Array.ForEach(outer.AsAnchorAndBlock(), _state.Add);
        _state.AddResidual(outer.Residual);
    }

    /// <summary>Trains until so many steps are complete, counting those of earlier runs.</summary>
    public void Run(long totalSteps)
    {
        ArgumentOutOfRangeException.ThrowIfNegative(totalSteps);
        _totalSteps = totalSteps;
        using (_checkpoint)
            _healer.Run(TrainUntilNodesWait);
    }

    /// <returns>Whether the training is complete.</returns>
    private bool TrainUntilNodesWait()
    {
        _trainer.Resume(_steps);
        _savedSteps = _steps;
        _outer?.RestartClock();
        var poll = new LoopPoll(_world);
        while (_steps < _totalSteps)
        {
            if (Step(poll) is not { } agenda)
                continue;
            if (_steps >= _totalSteps)
                break;
            if (agenda.SavesCheckpoint || (_checkpointSteps > 0 && _steps / _checkpointSteps > _savedSteps / _checkpointSteps))
                _timer.Time(SaveCheckpoint);
            if (agenda.NodesWait)
            {
                Synchronize();
                return false;
            }

            if (_outer is null)
                Ask(poll);
            _outer?.RestartClock();
        }

        // Buffers, and whatever else each rank has changed by itself, become alike.
        Synchronize();
        _healer.Heal();
        SaveCheckpoint();
        return true;
    }

    /// <summary>Where every step has an allreduce, the poll of the step before has ended by now, so nobody waits for it.</summary>
    /// <returns>Null if the ranks have not met in this step.</returns>
    private Agenda? Step(LoopPoll poll)
    {
        long? outerSteps = _outer?.OuterSteps;
        try
        {
            _trainer.Step(_steps);
        }
        catch (RankLostException)
        {
            _updatesOfNextStep = _trainer.UpdatesOfCutStep;
            throw;
        }

        _updatesOfNextStep = 0;
        _steps++;
        if (_outer is null)
            return poll.Read();
        if (_steps == _totalSteps)
            Synchronize();
        if (_outer.OuterSteps == outerSteps)
            return null;
        Ask(poll);
        Agenda agenda = poll.Read();
        _steps = agenda.Steps;
        return agenda;
    }

    private void Ask(LoopPoll poll) =>
        poll.Ask(savesCheckpoint: _checkpoint is not null && _checkpointSteps == 0 && _world.Rank == 0 && _timer.IsDue, _steps);

    private void Synchronize()
    {
        if (_outer is not null)
            _trainer.Synchronize(_steps);
    }

    private void SaveCheckpoint()
    {
        if (_checkpoint is null)
            return;
        Synchronize();
        _checkpoint.Save();
        _savedSteps = _steps;
    }

    private void CheckTerms(BinaryReader reader)
    {
        if (reader.ReadString() is var theirs && theirs != Terms)
            throw new InvalidDataException($"It has {theirs}; but this rank has {Terms}.");
    }

    private void SavePosition(BinaryWriter writer)
    {
        writer.Write(_steps);
        writer.Write(_updatesOfNextStep);
    }

    private void LoadPosition(BinaryReader reader)
    {
        _steps = reader.ReadInt64();
        _updatesOfNextStep = reader.ReadInt32();
    }
}
