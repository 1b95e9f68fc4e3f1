using System.Collections.Concurrent;
using Akka.Dispatch;
using SparCml.Actors.Collectives;
using SparCml.Actors.Transports;

namespace SparCml.Actors.Ranks;

/// <summary>
/// Runs a rank actor's mailbox and polls its transport on one thread, so a message goes from socket to sum with no hand-off.
/// </summary>
/// <remarks>
/// Which thread that is changes (see <see cref="LoopOwnership"/>). Others only call <see cref="Post"/>, and so share only the queue of work
/// and the flags for sleeping and having stopped. All else belongs to the loop's owner, which the actor runs on too.
/// </remarks>
internal sealed class RankLoop
{
    // Waking a sleeping thread costs as much as a small collective, so the loop stays awake a while when an answer is due.
    // It does not while the caller computes: a yield may then give the core away for milliseconds, where a sleeper gets it back at once.
    private const double PatientSpinSeconds = 2e-3;
    private const double BriefSpinSeconds = 30e-6;

    // On a shared core each turn of the spin yields to a rank that has work, so this outlasts a few of their steps.
    private const double SharedCoreSpinSeconds = 300e-6;

    // A yield is a system call, which takes as long as a small message in shared memory does. So at first a rank with a core makes none.
    private const double TightSpinSeconds = 10e-6;

    private const int MaxWatchMilliseconds = 16;

    private readonly ConcurrentQueue<IRunnable> _work = new();
    private readonly Queue<Collective> _finished = new();
    private readonly ITransport _transport;
    private readonly LoopOwnership _ownership;
    private readonly Action _tick;
    private readonly Action<Exception> _onTransportFailed;
    private readonly CoreShare _cores;
    private readonly TaskCompletionSource _whenStopped = new(TaskCreationOptions.RunContinuationsAsynchronously);
    private int _sleeping;
    private double _tickAt;
    private bool _stopping;
    private bool _transportFailed;
    private bool _transportDisposed;
    private volatile bool _stopped;

    /// <param name="setup">Its transport is disposed when the loop stops.</param>
    /// <param name="tick">Called every <see cref="TickSeconds"/>.</param>
    /// <param name="onTransportFailed">Told if the transport throws, after which the loop runs only the mailbox.</param>
    public RankLoop(RankSetup setup, Action tick, Action<Exception> onTransportFailed)
    {
        _transport = setup.Transport;
        _cores = setup.Cores;
        _tick = tick;
        _onTransportFailed = onTransportFailed;
        // Each look of a standby takes a core from the ranks, so those that share one look less often.
        int watchMilliseconds = (int)Math.Min((2 * _cores.RanksPerCore) - 1, MaxWatchMilliseconds);
        _ownership = new LoopOwnership($"sparcml-rank-{setup.Rank}", RunLoop, watchMilliseconds);
    }

    /// <summary>Whether the actor has calls in flight.</summary>
    public bool IsBusy { get; set; }

    public double TickSeconds { get; set; } = 1;

    public Task Stopped => _whenStopped.Task;

    public void Start() => _ownership.Start();

    /// <summary>Queues a run of the mailbox. Any thread may call it.</summary>
    public void Post(IRunnable work)
    {
        _work.Enqueue(work);
        if (_ownership.IsOwnedByThisThread)
            return;
        if (Interlocked.Exchange(ref _sleeping, 0) == 1)
            _transport.Wake();
        _ownership.WakeStandby();
        if (_stopped)
            HandWorkToPool();
    }

    /// <summary>Publishes a call's outcome once the actor has returned.</summary>
    public void Publish(Collective collective) => _finished.Enqueue(collective);

    /// <summary>Ends the loop after the current run of the mailbox, once the calls that have finished are published.</summary>
    public void Stop() => _stopping = true;

    /// <summary>Returns when this thread no longer owns the loop. An exception that left it would end the process.</summary>
    private void RunLoop()
    {
        while (true)
        {
            try
            {
                if (RunUntilStopped())
                    ShutDown();
                return;
            }
            catch (Exception e)
            {
                // The actor and Akka catch their own exceptions, so this one is the transport's.
                _transportFailed = true;
                _onTransportFailed(e);
            }
        }
    }

    /// <returns>False if another thread has taken the loop.</returns>
    private bool RunUntilStopped()
    {
        double movedAt = Clock.Seconds;
        while (!_stopping || _finished.Count > 0)
        {
            if (IsBusy && !_ownership.IsCallerComputing)
                _cores.Enter();
            bool moved = RunWork();
            if (_finished.Count > 0)
            {
                if (!PublishNext())
                    return false;
                movedAt = Clock.Seconds;
                continue;
            }

            if (_transportFailed)
                continue;
            moved |= _transport.Poll();
            double now = Clock.Seconds;
            movedAt = moved ? now : movedAt;
            if (now >= _tickAt + TickSeconds)
                Tick(now);
            else if (!moved)
                Idle(now, idleSeconds: now - movedAt);
        }

        return true;
    }

    /// <summary>Spins, yields or sleeps, as the time since anything moved grows.</summary>
    private void Idle(double now, double idleSeconds)
    {
        bool awaitsAnswerOnOwnCore = IsBusy && _cores.Count > 0;
        if (awaitsAnswerOnOwnCore && idleSeconds < TightSpinSeconds)
            return;
        double spinSeconds = awaitsAnswerOnOwnCore ? PatientSpinSeconds : IsBusy ? SharedCoreSpinSeconds : BriefSpinSeconds;
        if (idleSeconds >= spinSeconds || _ownership.IsCallerComputing || !_ownership.Yielder.TryYield())
            Sleep(_tickAt + TickSeconds - now);
    }

    /// <returns>Whether this thread owns the loop afterwards.</returns>
    private bool PublishNext()
    {
        // A peer may be waiting for a last message, which should not wait for the other thread.
        if (!_transportFailed && _transport.HasOutput)
            _transport.Poll();
        bool leavesWork = IsBusy || _stopping || _finished.Count > 1 || (!_transportFailed && _transport.HasOutput);
        return _ownership.RunContinuationInline(static call => call.Publish(), _finished.Dequeue(), leavesWork);
    }

    private bool RunWork()
    {
        if (!_work.TryDequeue(out IRunnable? work))
            return false;
        work.Run();
        return true;
    }

    // Run from here, a tick does not count as movement, and so starts no spin.
    private void Tick(double now)
    {
        _tickAt = now;
        _tick();
        RunWork();
    }

    // The flag is set before the queue is looked at, and Post queues before it looks at the flag. So one of the two sees the other.
    private void Sleep(double seconds)
    {
        Interlocked.Exchange(ref _sleeping, 1);
        if (_work.IsEmpty)
            _transport.Wait(TimeSpan.FromSeconds(seconds));
        Volatile.Write(ref _sleeping, 0);
    }

    private void ShutDown()
    {
        // If this throws, the loop comes back here with a transport that it knows to be broken.
        if (!_transportDisposed)
        {
            _transportDisposed = true;
            _transport.Dispose();
        }

        _stopped = true;
        Interlocked.MemoryBarrier();
        HandWorkToPool();
        _ownership.Retire();
        _whenStopped.SetResult();
    }

    // Akka still has a stopped actor's mailbox to close.
    private void HandWorkToPool()
    {
        while (_work.TryDequeue(out IRunnable? work))
            ThreadPool.UnsafeQueueUserWorkItem(work, preferLocal: false);
    }
}
