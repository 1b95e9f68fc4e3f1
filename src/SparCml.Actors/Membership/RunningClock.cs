using SparCml.Actors.Transports;

namespace SparCml.Actors.Membership;

/// <summary>Counts the seconds for which this process has run, so that after a pause it blames nobody for having been silent.</summary>
internal sealed class RunningClock
{
    private const double SlackSeconds = 0.25;

    private double _readAt = Clock.Seconds;
    private double _seconds;

    /// <param name="dueSeconds">How soon after the last reading this one was due. Much more than that was a pause.</param>
    public double Read(double dueSeconds)
    {
        double now = Clock.Seconds;
        _seconds += Math.Min(now - _readAt, dueSeconds + SlackSeconds);
        _readAt = now;
        return _seconds;
    }
}
