using System.Diagnostics;

namespace SparCml.Learning.Common;

/// <summary>Says when a checkpoint is worth its cost: at once, and then as often as takes a given share of the time.</summary>
/// <param name="shareOfTime">What checkpoints may take.</param>
/// <param name="leastPeriod">From the start of one to that of the next, however quick they are.</param>
internal sealed class CheckpointTimer(double shareOfTime, TimeSpan leastPeriod = default)
{
    private readonly Stopwatch _sinceBegun = Stopwatch.StartNew();
    private TimeSpan _period = TimeSpan.Zero;

    public bool IsDue => _sinceBegun.Elapsed >= _period;

    public void Time(Action save)
    {
        _sinceBegun.Restart();
        save();
        _period = TimeSpan.FromTicks(Math.Max(leastPeriod.Ticks, (_sinceBegun.Elapsed / shareOfTime).Ticks));
    }
}
