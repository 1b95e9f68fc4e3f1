using SparCml.Learning.Common;

namespace SparCml.Learning.DataParallel;

/// <summary>What all ranks do after a step. Each is the greatest that any rank has proposed.</summary>
/// <param name="NodesWait">Whether a node waits to join. Ranks hear of one at different times, so they have to agree.</param>
/// <param name="SavesCheckpoint">Whether a checkpoint is due.</param>
/// <param name="Steps">The steps that are complete.</param>
internal readonly record struct Agenda(bool NodesWait, bool SavesCheckpoint, long Steps);

/// <summary>Agrees on an <see cref="Agenda"/> within one generation. It costs no waiting if steps run between asking and reading.</summary>
internal sealed class LoopPoll(Communicator world)
{
    private static readonly CollectiveOptions s_greatest = new() { Reduction = Reduction.Max, Name = "loop poll" };

    private readonly long[] _values = [0, 0, 0];
    private Task _call = Task.CompletedTask;

    /// <summary>The last question has to have been read.</summary>
    public void Ask(bool savesCheckpoint = false, long steps = 0)
    {
        _values[0] = world.WaitingNodes;
        _values[1] = savesCheckpoint ? 1 : 0;
        _values[2] = steps;
        _call = world.AllReduceInPlaceAsync<long>(_values, s_greatest);
    }

    /// <summary>Waits for the answer to the last question. Before the first, there is nothing to do.</summary>
    public Agenda Read()
    {
        world.Wait(_call);
        return new Agenda(NodesWait: _values[0] > 0, SavesCheckpoint: _values[1] > 0, Steps: _values[2]);
    }
}
