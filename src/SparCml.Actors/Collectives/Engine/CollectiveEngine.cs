using SparCml.Actors.Messages;
using SparCml.Kernels;
using SparCml.Kernels.Memory;

namespace SparCml.Actors.Collectives;

/// <summary>
/// Runs one rank's calls in one generation of a group. It takes events and answers through its host, with no I/O of its own.
/// </summary>
internal sealed partial class CollectiveEngine : IDisposable
{
    public const int MaxCallsInFlight = 1 << 14;

    private readonly int _rank;
    private readonly int _size;
    private readonly int _generation;
    private readonly StallWatch _stalls;
    private readonly DeadlockWatch _deadlocks;
    private readonly RankContext _context;
    private readonly CallNumbers _numbers = new();
    private readonly EarlyMessages _early;
    private readonly Dictionary<CallId, Call> _calls = [];
    private readonly Dictionary<int, Fault> _gone = [];
    private readonly HashSet<int> _lost = [];
    private Fault? _firstLoss;

    public CollectiveEngine(
        IEngineHost host, int rank, int size, int generation, Network network, TimeSpan timeout, BufferPool pool,
        TimeSpan? deadlockTimeout = null)
    {
        _rank = rank;
        _size = size;
        _generation = generation;
        _context = new RankContext(host, new Outbox(host, rank, size, generation), new Planner(network), pool);
        _early = new EarlyMessages(size);
        _stalls = new StallWatch(Outbox, timeout);
        _deadlocks = new DeadlockWatch(_context, rank, size, deadlockTimeout ?? Timeout.InfiniteTimeSpan);
    }

    public Outbox Outbox => _context.Outbox;

    public Planner Planner => _context.Planner;

    public int CallsInFlight => _calls.Count + _transfers.Receives.Count;

    /// <summary>How many calls have ended, in whichever way.</summary>
    public long CallsEnded { get; private set; }

    public void Start(Collective collective)
    {
        if (collective.Envelope is { IsSend: false })
        {
            PostReceive(collective);
            return;
        }

        if (_numbers.Next(collective.Group.Context, collective.Options.Name) is not { } id)
        {
            Finish(collective,
                new InvalidOperationException($"A rank takes at most {CallNumbers.MaxStreams} different call names and sub-groups."));
            return;
        }

        collective.Id = id;
        if (collective is JointCall { Members: var members })
        {
            members[0].Id = id;
            foreach (Collective member in members.AsSpan(1))
                member.Id = _numbers.Reserve(id.Stream);
        }

        if (collective.Envelope is { } send)
            SendOffer(id, send);
        Open(id, collective);
    }

    /// <summary>Takes over a message from another rank.</summary>
    public void Receive(CallMessage message)
    {
        if (message.Generation != _generation)
            message.Dispose();
        else if (message is Inquiry inquiry)
            Answer(inquiry);
        else if (_calls.TryGetValue(message.Call, out Call? call))
            Deliver(call, message);
        else if (_numbers.WasIssued(message.Call))
            AnswerLate(message);
        else if (!_early.Add(message))
            Lose(message.Source, Fault.Lost(message.Source, "it sent more than the limit ahead of this rank's calls"));
    }

    public void Receive(Blocked news) => _deadlocks.Hear(news);

    public void Receive(Deadlock verdict) => EndDeadlock(verdict.Fault);

    public void Resume(Call call)
    {
        if (!call.IsPaused)
            return;
        call.MovedAt = _context.Host.Now;
        call.Resume();
        Settle(call);
    }

    public void Cancel(Collective collective)
    {
        var fault = Fault.Aborted(_rank, $"Rank {_rank} cancelled the call.");
        if (collective.Id is not { } id)
            FailReceives(posted => posted.Receive == collective ? fault : null, new OperationCanceledException());
        else if (_calls.TryGetValue(id, out Call? call))
            Fail(call, fault, new OperationCanceledException());
    }

    /// <summary>A rank is dead or cut off: all calls that include it fail, now and later.</summary>
    public void Lose(int rank, Fault fault)
    {
        Remember(fault);
        if (_gone.TryAdd(rank, fault))
            _lost.Add(rank);
        FailReceives(WithoutSenders);
        foreach (Call call in _calls.Values.Where(call => call.Collective.Group.Members.Contains(rank)).ToList())
            FailWithout(call, rank);
    }

    /// <summary>A rank has left, and all that it sent has arrived: calls that need no more from it go on.</summary>
    public void Depart(int rank, Fault? cause)
    {
        _gone.TryAdd(rank, cause ?? Fault.Left(rank));
        FailReceives(WithoutSenders);
        foreach (Call call in _calls.Values.ToList())
            Settle(call);
    }

    /// <summary>Data is reaching this rank or another.</summary>
    public void NoteTraffic() => _stalls.TrafficAt = _context.Host.Now;

    /// <summary>Looks for calls that have stood still too long.</summary>
    public void Tick()
    {
        foreach (Call call in _calls.Values.ToList())
        {
            if (_stalls.Check(call, _context.Host.Now) is { } timeout)
                Fail(call, timeout);
        }

        FailReceives(posted => _stalls.Check(posted, _context.Host.Now));
        long changes = (2 * CallsEnded) + CallsInFlight;
        if (_deadlocks.Check(_calls.Values, _transfers.Receives, changes, _stalls.TrafficAt, _gone.Keys) is { } deadlock)
            EndDeadlock(deadlock);
    }

    /// <summary>Fails every call in flight, on the other ranks too.</summary>
    public void FailAll(Fault fault)
    {
        FailReceives(_ => fault);
        foreach (Call call in _calls.Values.ToList())
            Fail(call, fault);
    }

    /// <summary>This rank leaves: its calls in flight end with <paramref name="error"/> here, and fail on the other ranks.</summary>
    /// <returns>The first loss that it saw or that failed one of its calls, which it is taken to leave over.</returns>
    public Fault? Leave(Exception error)
    {
        Fault? cause = _firstLoss;
        var own = new Fault(FaultKind.Lost, [_rank], $"Rank {_rank} left the group with the call in flight.");
        FailReceives(_ => own, error);
        foreach (Call call in _calls.Values.ToList())
            Fail(call, Faults.Blame(call, cause, own), error);
        return cause;
    }

    public void Dispose() => _early.Dispose();

    private void EndDeadlock(Fault fault)
    {
        _deadlocks.Reset();
        FailReceives(_ => fault);
        foreach (Call call in _calls.Values.Where(call => call.Absent.Any()).ToList())
            Fail(call, fault);
    }

    private void Open(CallId id, Collective collective)
    {
        var call = new Call(id, collective, _context) { MovedAt = _context.Host.Now, Trace = CallTrace.Begin(collective, _context.Host) };
        _calls.Add(id, call);
        List<CallMessage>? early = _early.Take(id);
        if (early is not [Abort])
            Begin(call);
        early?.ForEach(Receive);
    }

    private void Begin(Call call)
    {
        int gone = _gone.Count == 0 ? -1 : _gone.Keys.FirstOrDefault(call.Collective.Group.Members.Contains, -1);
        if (gone >= 0)
        {
            FailWithout(call, gone);
        }
        else if (call.Collective.Cancellation.Token.IsCancellationRequested)
        {
            Cancel(call.Collective);
        }
        else if (CallsInFlight > MaxCallsInFlight)
        {
            Fail(call, Faults.TooManyCalls(_rank));
        }
        else
        {
            call.Start();
            Settle(call);
        }
    }

    private void Deliver(Call call, CallMessage message)
    {
        Signature? theirs = (message as DataMessage)?.Header.Signature ?? (message as Begun)?.Signature;
        if (message is Abort abort)
        {
            Remember(abort.Fault);
            End(call, abort.Fault.ToException(), abort.Fault);
            return;
        }

        if (theirs is not null && theirs != call.Collective.Signature)
        {
            DeliverDisagreeing(call, message, theirs);
            return;
        }

        PeerLink link = call.LinkTo(message.Source);
        if (message is NotBegun)
        {
            link.IsAbsent = !link.HasBegun;
            return;
        }

        Outbox.Release(link);
        if (message is Begun { WantsReply: true })
            Outbox.Send(link.Rank, new Begun(call.Id, call.Collective.Signature, WantsReply: false));
        else if (message is Replan)
            Restart(call, tellOthers: false);
        else if (message is DataMessage data)
            DeliverData(call, link, data);
    }

    private void DeliverDisagreeing(Call call, CallMessage message, Signature theirs)
    {
        if (call.Collective is JointCall joint)
        {
            Disband(call, joint.Members);
            Receive(message);
            return;
        }

        message.Dispose();
        // The answer makes the sender disband its call, and only then does it show whether the two disagree.
        if (theirs.IsJoint)
            Outbox.Send(message.Source, new Begun(call.Id, call.Collective.Signature, WantsReply: false));
        else
            Fail(call, Faults.Mismatch(call, message.Source, theirs));
    }

    /// <summary>The other ranks are told, since some may have joined the same calls and would wait for this one.</summary>
    private void Disband(Call call, Collective[] members)
    {
        call.Replace(members[0]);
        TellOthers(call, new Begun(call.Id, members[0].Signature, WantsReply: false));
        call.Start();
        Settle(call);
        foreach (Collective member in members.AsSpan(1))
        {
            _numbers.Release(member.Id!.Value);
            Open(member.Id.Value, member);
        }
    }

    private void DeliverData(Call call, PeerLink link, DataMessage data)
    {
        if (data.Header.Plan != call.PlanTag)
            Restart(call, tellOthers: data.Header.Plan != Call.Replanned);
        if (data.Header.Plan != call.PlanTag || !_calls.ContainsKey(call.Id))
        {
            data.Dispose();
            return;
        }

        if (data.Header.Ordinal != link.Received++)
        {
            data.Dispose();
            Fail(call, Fault.Aborted(link.Rank, $"A message from rank {link.Rank} to rank {_rank} went missing."));
            return;
        }

        call.LargestInput = Math.Max(call.LargestInput, data.Header.LargestInput);
        call.Pace.Hear(data.Header.PicosecondsPerByte);
        if (call.Collective.Group.IsOverSlowestLink(link.Rank))
            call.Pace.Count(data.PayloadBytes);
        call.MovedAt = _context.Host.Now;
        if (call.Deliver(link, data))
            Settle(call);
    }

    // Plans rest on earlier results, and ranks can have seen different ones: with many calls in flight, or after a failed call.
    // No rank can finish while plans differ, so all of them can start again.
    private void Restart(Call call, bool tellOthers)
    {
        if (call.PlanTag == Call.Replanned)
            return;
        if (tellOthers)
            TellOthers(call, new Replan(call.Id));
        call.Interrupt();
        call.PlanTag = Call.Replanned;
        call.Start();
        Settle(call);
    }

    /// <summary>A rank that is still inside an earlier call of the same name is merely behind, and says nothing.</summary>
    private void Answer(Inquiry inquiry)
    {
        if (!_numbers.WasIssued(inquiry.Call) && !_calls.Keys.Any(call => call.Stream == inquiry.Call.Stream))
            Outbox.Send(inquiry.Source, new NotBegun(inquiry.Call));
    }

    private void AnswerLate(CallMessage message)
    {
        if (message is Begun { WantsReply: true } question)
            Outbox.Send(question.Source, question with { WantsReply = false });
        // A call can be over here with its data still queued, as at the root of a broadcast. The ranks that it is for have failed it.
        for (int rank = 0; message is Abort && rank < _size; rank++)
            _context.Host.Discard(rank, message.Call);
        message.Dispose();
    }

    /// <summary>Ends a call whose state machine has finished, or waits for a rank that will never send.</summary>
    private void Settle(Call call)
    {
        if (call.ForkFailure is var (forkError, lastRead))
            Fail(call, Faults.Thrown(call, forkError, lastRead), cause: forkError);
        else if (call.Routine is { IsCompleted: true, Error: { } error })
            Fail(call, Faults.Thrown(call, error, call.LastRead), cause: error);
        else if (call.Routine is { IsCompleted: true })
            End(call, error: null, fault: null);
        else if (_gone.Count > 0 && call.Awaited.FirstOrDefault(_gone.ContainsKey, -1) is >= 0 and var gone)
            FailWithout(call, gone);
        else
            call.Trace?.SetWaiting(!call.IsPaused);
    }

    private void FailWithout(Call call, int gone) => Fail(call, Faults.Blame(call, _gone[gone], Fault.Left(gone)));

    private void Remember(Fault fault) => _firstLoss ??= fault.Kind == FaultKind.Lost ? fault : null;

    private void Fail(Call call, Fault fault, Exception? local = null, Exception? cause = null)
    {
        Remember(fault);
        TellOthers(call, new Abort(call.Id, fault));
        End(call, local ?? fault.ToException(cause), fault);
    }

    private void TellOthers(Call call, CallMessage message)
    {
        foreach (int other in call.Collective.Group.Others.Where(other => !_gone.ContainsKey(other)))
            Outbox.Send(other, message);
    }

    private void End(Call call, Exception? error, Fault? fault)
    {
        Invariants.Assert(_calls.Remove(call.Id), "a call ends once.");
        CallsEnded++;
        if (error is not null)
            call.Interrupt();
        Invariants.Assert(call.Routine is null or { IsCompleted: true }, "a call that ends has unwound, and so released its buffers.");
        foreach (PeerLink link in call.Links)
        {
            if (error is not null)
                _context.Host.Discard(link.Rank, call.Id);
            Outbox.Release(link);
            link.Clear();
        }

        if (call.Collective is JointCall joint)
            EndLaterMembers(call, joint.Members, fault);
        call.Trace?.End(error);
        Finish(call.Collective, error);
    }

    /// <summary>A rank that has made them one by one would wait for them, even once the first has failed.</summary>
    private void EndLaterMembers(Call call, Collective[] members, Fault? fault)
    {
        foreach (Collective member in members.AsSpan(1))
        {
            CallId id = member.Id!.Value;
            _numbers.Release(id);
            if (fault is not null)
                TellOthers(call, new Abort(id, fault));
            _early.Take(id)?.ForEach(AnswerLate);
        }
    }

    private void Finish(Collective collective, Exception? error)
    {
        if (collective is JointCall joint)
        {
            foreach (Collective member in joint.Members)
                Finish(member, error);
            return;
        }

        collective.Finish(error);
        _context.Host.Finished(collective);
    }
}
