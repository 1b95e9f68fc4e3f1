using SparCml.Actors.Collectives;
using SparCml.Actors.Transports;

namespace SparCml.Actors.Ranks;

/// <summary>The right to run a rank's loop, which two threads share so that either can go and run the caller's code.</summary>
/// <remarks>
/// The thread that finishes a call puts the baton down and runs the caller's continuation itself. If that code soon awaits its next call,
/// the thread picks the baton up again, and a whole series of calls passes with no thread being woken. If the code computes or blocks,
/// the other thread takes the baton: at once if the caller has lately done so, and otherwise within two milliseconds.
/// </remarks>
internal sealed class Baton(string name, Action lead)
{
    private const int WatchMilliseconds = 1;
    private const int WatchesBeforeSleep = 100;

    // A caller that keeps work waiting for this long is one that computes between its calls.
    private const double ComputesAfterSeconds = 100e-6;

    // A training step mixes calls that it overlaps with calls that it awaits at once.
    private const int LendingsRemembered = 32;

    private readonly object _gate = new();
    private volatile Thread? _holder;
    private volatile Thread? _lent;
    private long _lendings;
    private double _workWaitsSince;
    private long _computedAtLending = -LendingsRemembered;
    private volatile bool _summoned = true;
    private bool _standbySleeps;
    private bool _retired;

    public bool IsHeldByThisThread => _holder == Thread.CurrentThread;

    /// <summary>Whether one of the threads is running the caller's code.</summary>
    public bool IsLent => _lent is not null;

    public static void PublishOnPool(Collective collective) =>
        ThreadPool.UnsafeQueueUserWorkItem(static call => call.Publish(), collective, preferLocal: false);

    public void Start()
    {
        for (int i = 0; i < 2; i++)
            new Thread(Serve) { IsBackground = true, Name = name }.UnsafeStart();
    }

    /// <summary>Publishes a call on this thread, which holds the baton, if the other thread is free to stand in.</summary>
    /// <returns>Whether this thread holds the baton afterwards.</returns>
    public bool Lend(Collective collective, bool leavesWork)
    {
        if (IsLent)
        {
            PublishOnPool(collective);
            return true;
        }

        lock (_gate)
        {
            (_holder, _lent, _workWaitsSince) = (null, Thread.CurrentThread, 0);
            _lendings++;
            if (_standbySleeps)
                Monitor.Pulse(_gate);
            if (leavesWork)
                NoteWaitingWork();
        }

        collective.Publish();
        lock (_gate)
        {
            _lent = null;
            if (_workWaitsSince > 0 && Clock.Seconds - _workWaitsSince > ComputesAfterSeconds)
                _computedAtLending = _lendings;
            return TryTake();
        }
    }

    /// <summary>Sees to it that some thread will take the baton, for there is work.</summary>
    public void Summon()
    {
        if (_holder is not null && _lent != Thread.CurrentThread)
            return;
        lock (_gate)
        {
            if (_lent == Thread.CurrentThread)
                NoteWaitingWork();
            else if (_holder is null)
                CallStandby();
        }

        // If the other thread has woken on this core, it would otherwise wait for the scheduler's next tick.
        if (_summoned)
            Thread.Yield();
    }

    public void Retire()
    {
        lock (_gate)
        {
            _retired = true;
            Monitor.PulseAll(_gate);
        }
    }

    private void NoteWaitingWork()
    {
        if (_workWaitsSince > 0)
            return;
        if (_lendings - _computedAtLending < LendingsRemembered && _holder is null)
            CallStandby();
        _workWaitsSince = Clock.Seconds;
    }

    private void CallStandby()
    {
        _summoned = true;
        Monitor.Pulse(_gate);
    }

    private bool TryTake()
    {
        if (_holder is not null || _retired)
            return false;
        (_holder, _summoned) = (Thread.CurrentThread, false);
        return true;
    }

    private void Serve()
    {
        while (StandBy())
            lead();
    }

    private bool StandBy()
    {
        lock (_gate)
        {
            for (long seen = -1, quiet = 0; !_retired; quiet = seen == _lendings ? quiet + 1 : 0)
            {
                if ((_summoned || quiet > 0) && TryTake())
                    return true;
                seen = _lendings;
                _standbySleeps = quiet >= WatchesBeforeSleep;
                Monitor.Wait(_gate, _standbySleeps ? Timeout.Infinite : WatchMilliseconds);
                _standbySleeps = false;
            }

            return false;
        }
    }
}
