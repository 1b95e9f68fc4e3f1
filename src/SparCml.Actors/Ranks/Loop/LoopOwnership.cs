using SparCml.Actors.Transports;
using SparCml.Kernels;

namespace SparCml.Actors.Ranks;

/// <summary>The right to run a rank's loop, which its threads pass on so that any of them can go and run the caller's code.</summary>
/// <remarks>
/// <para>
/// A thread is the <i>owner</i>, the <i>standby</i>, or <i>away</i> in the caller's code. The owner that finishes a call gives the loop up
/// and runs the caller's continuation itself. If that code soon awaits its next call, the thread takes the loop back, and a whole series
/// of calls passes with no thread being woken. If the code computes or blocks, the standby takes the loop: at once if the caller has lately
/// done so, and otherwise within two of its watches.
/// </para>
/// <para>Four things always hold:</para>
/// <list type="number">
/// <item>At most one thread is the owner. Ownership changes only under the gate, so each owner sees all that the last one wrote.</item>
/// <item>
/// While there is no owner, there is a standby that is awake. A thread may stay away for good, as when a program blocks after its first
/// <c>await</c>, so an owner starts or wakes a standby before it goes. A call's end thus never waits for the thread pool.
/// </item>
/// <item>A loop without an owner is taken within two of the standby's watches, so a wake-up that is missed costs time and no more.</item>
/// <item>At most one thread stands by. One that comes back to find an owner and a standby ends.</item>
/// </list>
/// <para>Every field is written under the gate. Those that are volatile are also read without it, as hints.</para>
/// </remarks>
/// <param name="name">For the threads.</param>
/// <param name="runLoop">Runs on the owner, and returns when that thread no longer is one.</param>
/// <param name="watchMilliseconds">How long the standby sleeps between two looks at the loop.</param>
internal sealed class LoopOwnership(string name, Action runLoop, int watchMilliseconds = 1)
{
    /// <summary>Beyond this many continuations that block or compute at once, more go to the thread pool.</summary>
    public const int MaxThreadsAway = 16;

    /// <summary>For so many, a caller that has computed counts as one that does. A step mixes overlapped calls with others.</summary>
    public const int ContinuationsRemembered = 32;

    private const int WatchesBeforeSleep = 100;

    // A caller that keeps work waiting for this long is one that computes between its calls.
    private const double ComputesAfterSeconds = 100e-6;

    private readonly object _gate = new();

    // A thread writes only its own place in it.
    private readonly Thread?[] _away = new Thread?[MaxThreadsAway];

    // Only the owner raises it, so the owner's look at it without the gate can only be too high.
    private volatile int _awayCount;

    // A thread sets it to itself or from itself, so "is it this thread?" has an exact answer without the gate.
    private volatile Thread? _owner;

    // The thread that ran the latest continuation, while it is still away. Work that it posts may be the start of its next await.
    private volatile Thread? _lastAway;

    // Whether the standby is to take the loop without watching first. It is at the start, when there has been no owner yet.
    private volatile bool _isStandbyCalled = true;

    // Counts the continuations, and so tells the standby whether the loop has changed hands since its last watch.
    private long _continuations;
    private long _computedAtContinuation = -ContinuationsRemembered;

    // Since when work has waited for the caller's code on the last thread that went away; 0 if none does.
    private double _workWaitsSince;
    private bool _hasStandby;
    private bool _standbySleeps;
    private bool _isRetired;

    /// <summary>Shared by all of the rank's threads.</summary>
    public Yielder Yielder { get; init; } = new();

    /// <summary>The clock, in seconds above 0, by which the caller's code is timed.</summary>
    public Func<double> Now { get; init; } = static () => Clock.Seconds;

    /// <summary>How often the standby has been told to take the loop without watching first.</summary>
    public long StandbyCalls { get; private set; }

    public bool IsOwnedByThisThread => _owner == Thread.CurrentThread;

    /// <summary>Whether a thread that is away is running the caller's code, as against being blocked in it.</summary>
    public bool IsCallerComputing =>
        _awayCount > 0 && Array.Exists(_away, static thread => thread is not null && (thread.ThreadState & ThreadState.WaitSleepJoin) == 0);

    public void Start()
    {
        lock (_gate)
            StartStandby();
    }

    /// <summary>Runs the caller's code on this thread, which is the owner.</summary>
    /// <param name="continuation">Must not throw.</param>
    /// <param name="state">Its argument.</param>
    /// <param name="leavesWork">Whether the loop has more to do meanwhile.</param>
    /// <returns>Whether this thread is the owner afterwards.</returns>
    public bool RunContinuationInline<TState>(Action<TState> continuation, TState state, bool leavesWork)
    {
        Invariants.Assert(IsOwnedByThisThread, "only the owner of a loop gives it up.");
        if (_awayCount == MaxThreadsAway)
        {
            ThreadPool.UnsafeQueueUserWorkItem(continuation, state, preferLocal: false);
            return true;
        }

        int place = GoAway();
        if (leavesWork)
            WakeStandby(mayYield: false);
        continuation(state);
        return ComeBack(place);
    }

    /// <summary>Sees to it that some thread will run the loop, for there is work. Any thread may call it.</summary>
    /// <param name="mayYield">If the standby wakes on this core, it otherwise waits for the scheduler's next tick.</param>
    public void WakeStandby(bool mayYield = true)
    {
        if (_owner is not null && _lastAway != Thread.CurrentThread)
            return;
        double enteredAt = Now();
        lock (_gate)
        {
            if (_lastAway == Thread.CurrentThread)
                NoteWaitingWork(enteredAt);
            else if (_owner is null)
                CallStandby();
            if (!_isStandbyCalled)
                return;
        }

        if (mayYield && _isStandbyCalled)
            _ = Yielder.TryYield();
        DiscountHandOver(Now() - enteredAt);
    }

    /// <summary>The loop has ended, so no thread takes it again.</summary>
    public void Retire()
    {
        lock (_gate)
        {
            _isRetired = true;
            Monitor.PulseAll(_gate);
        }
    }

    /// <returns>This thread's place among those that are away.</returns>
    private int GoAway()
    {
        lock (_gate)
        {
            if (!_hasStandby)
                StartStandby();
            int place = 0;
            while (_away[place] is not null)
                place++;
            _away[place] = Thread.CurrentThread;
            _lastAway = Thread.CurrentThread;
            _awayCount++;
            _continuations++;
            _owner = null;
            _workWaitsSince = 0;
            if (_standbySleeps)
                Monitor.Pulse(_gate);
            return place;
        }
    }

    private bool ComeBack(int place)
    {
        double cameBackAt = Now();
        lock (_gate)
        {
            _away[place] = null;
            _awayCount--;
            if (_lastAway == Thread.CurrentThread)
            {
                _lastAway = null;
                if (_workWaitsSince > 0 && cameBackAt - _workWaitsSince > ComputesAfterSeconds)
                    _computedAtContinuation = _continuations;
            }

            return TryTake();
        }
    }

    private void NoteWaitingWork(double now)
    {
        if (_workWaitsSince > 0)
            return;
        bool hasLatelyComputed = _continuations - _computedAtContinuation < ContinuationsRemembered;
        if (hasLatelyComputed && _owner is null)
            CallStandby();
        _workWaitsSince = now;
    }

    /// <summary>
    /// A standby that is called may work on this thread's core for a while. If that counted as the caller's computing, each call of the
    /// standby would bring about the next, and a caller that had computed once would pay for two wake-ups in all its calls.
    /// </summary>
    private void DiscountHandOver(double seconds)
    {
        if (_lastAway != Thread.CurrentThread)
            return;
        lock (_gate)
        {
            if (_lastAway == Thread.CurrentThread)
                _workWaitsSince += seconds;
        }
    }

    private void CallStandby()
    {
        StandbyCalls++;
        _isStandbyCalled = true;
        Monitor.Pulse(_gate);
    }

    private bool TryTake()
    {
        if (_owner is not null || _isRetired)
            return false;
        _owner = Thread.CurrentThread;
        _isStandbyCalled = false;
        return true;
    }

    private void StartStandby()
    {
        new Thread(Serve) { IsBackground = true, Name = name }.UnsafeStart();
        _hasStandby = true;
    }

    private void Serve()
    {
        while (StandBy())
        {
            runLoop();
            lock (_gate)
            {
                if (_hasStandby)
                    return;
                _hasStandby = true;
            }
        }
    }

    /// <returns>True once this thread is the owner; false if the loop has ended.</returns>
    private bool StandBy()
    {
        lock (_gate)
        {
            // A watch is quiet if no continuation began in it.
            long quietWatches = 0;
            while (!_isRetired)
            {
                if ((_isStandbyCalled || quietWatches > 0) && TryTake())
                {
                    _hasStandby = false;
                    return true;
                }

                long continuationsBefore = _continuations;
                _standbySleeps = quietWatches >= WatchesBeforeSleep;
                Monitor.Wait(_gate, _standbySleeps ? Timeout.Infinite : watchMilliseconds);
                _standbySleeps = false;
                quietWatches = continuationsBefore == _continuations ? quietWatches + 1 : 0;
            }

            return false;
        }
    }
}
