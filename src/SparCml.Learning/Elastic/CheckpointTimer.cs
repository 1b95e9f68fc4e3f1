using System.Diagnostics;

namespace SparCml.Learning.Elastic;

/// <summary>Says when a checkpoint is worth its cost: at once, and then as often as takes a twentieth of the time.</summary>
internal sealed class CheckpointTimer
{
    private const int PauseFactor = 20;

    private static readonly TimeSpan s_leastPause = TimeSpan.FromSeconds(1);

    private readonly Stopwatch _sinceBegun = Stopwatch.StartNew();
    private TimeSpan _pause = TimeSpan.Zero;

    public bool IsDue => _sinceBegun.Elapsed >= _pause;

    public void Time(Action save)
    {
        _sinceBegun.Restart();
        save();
        _pause = TimeSpan.FromTicks(Math.Max(s_leastPause.Ticks, PauseFactor * _sinceBegun.Elapsed.Ticks));
    }
}
