using SparCml.Actors.Collectives;
using SparCml.Kernels;

namespace SparCml.Actors.Ranks;

/// <summary>The calls whose tasks have not ended, so that each ends even if the actor stops with the call still in its mailbox.</summary>
internal sealed class PendingCalls(RankMailbox mailbox)
{
    // A call goes into the mailbox under this gate, and calls are refused under it. So none follows the command to leave.
    private readonly Lock _gate = new();
    private readonly HashSet<Collective> _unfinished = [];
    private Func<Exception>? _refusal;
    private int _declarations;

    /// <inheritdoc cref="IEngineHost.IsCallerBlocked"/>
    public bool IsCallerBlocked => Volatile.Read(ref _declarations) > 0;

    /// <summary>The caller counts as blocked until it disposes the result. Any thread may call it.</summary>
    public IDisposable DeclareBlocked()
    {
        Interlocked.Increment(ref _declarations);
        return new Declaration(this);
    }

    /// <summary>Any thread may call it.</summary>
    public void Submit(Collective collective, CancellationToken cancellation)
    {
        ReadOnlySpan<Collective> calls = collective is JointCall joint ? joint.Members : new ReadOnlySpan<Collective>(in collective);
        collective.Cancellation = (cancellation, default);
        foreach (Collective call in cancellation.CanBeCanceled ? calls : [])
            call.Cancellation = (cancellation, cancellation.UnsafeRegister(Cancel, call));
        Func<Exception> refusal;
        lock (_gate)
        {
            if (_refusal is null)
            {
                foreach (Collective call in calls)
                    _unfinished.Add(call);
                mailbox.Tell(new StartCall(collective));
                return;
            }

            refusal = _refusal;
        }

        foreach (Collective call in calls)
        {
            call.Finish(refusal());
            call.Publish();
        }
    }

    /// <summary>Fails all later calls. Any thread may call it, and the first reason stands.</summary>
    public void Refuse(Func<Exception> reason)
    {
        lock (_gate)
            _refusal ??= reason;
    }

    /// <summary>For the actor: the engine has finished a call.</summary>
    public void Finish(Collective collective)
    {
        lock (_gate)
            Invariants.Assert(_unfinished.Remove(collective), "only a call that was submitted finishes, and only once.");
        mailbox.Loop.Publish(collective);
    }

    /// <summary>For the actor: it has stopped, so the calls still in its mailbox will never start.</summary>
    /// <returns>The reason that stands.</returns>
    public Func<Exception> FailAll(Func<Exception> reason)
    {
        lock (_gate)
        {
            _refusal ??= reason;
            foreach (Collective collective in _unfinished)
            {
                collective.Finish(_refusal());
                mailbox.Loop.Publish(collective);
            }

            _unfinished.Clear();
            return _refusal;
        }
    }

    private void Cancel(object? collective) => mailbox.Tell(new CancelCall((Collective)collective!));

    private sealed class Declaration(PendingCalls calls) : IDisposable
    {
        private int _isDisposed;

        public void Dispose()
        {
            if (Interlocked.Exchange(ref _isDisposed, 1) == 0)
                Interlocked.Decrement(ref calls._declarations);
        }
    }
}
