namespace SparCml.Actors.Transports;

/// <summary>Wakes one sleeper, or lets its next sleep end at once.</summary>
internal sealed class Doorbell
{
    private readonly object _gate = new();
    private bool _rung;

    public void Ring()
    {
        lock (_gate)
        {
            _rung = true;
            Monitor.Pulse(_gate);
        }
    }

    public void Wait(TimeSpan timeout)
    {
        lock (_gate)
        {
            if (!_rung)
                Monitor.Wait(_gate, (int)Math.Ceiling(timeout.TotalMilliseconds));
            _rung = false;
        }
    }
}
