using SparCml.Actors.Messages;

namespace SparCml.Actors.Collectives;

/// <summary>Notices that every rank waits for a call that another has not made, long before those calls would time out.</summary>
/// <remarks>
/// <para>
/// A rank is <i>blocked</i> if, for the whole timeout, none of its calls has started, moved or ended, and one of them lacks a peer's call.
/// It tells the others when that begins and ends. That all are blocked proves nothing, since any program may be about to make the missing
/// call. So the calls fail only if every rank's program has <i>declared</i> that it makes no other call. Otherwise the ranks warn.
/// </para>
/// <para>
/// Ranks take their training steps and their barriers in the same order. So a rank that has begun a barrier will not make the step that
/// another is blocked in, and need not declare anything. That is how a loop with unequal batches ends.
/// </para>
/// </remarks>
internal sealed class DeadlockWatch(RankContext context, int rank, int size, TimeSpan timeout)
{
    private static readonly Blocked s_notBlocked = new(What: null, Blockage.Unknown);

    // This rank is among them.
    private readonly SortedDictionary<int, Blocked> _blocked = [];
    private (double At, long Changes, bool IsDeclared)? _stillSince;

    // It doubles with each warning, so a program that is right but slow in every step hears of it only a few times.
    private double _warnAfterSeconds = timeout.TotalSeconds;

    public void Hear(Blocked news) => Note(news.Source, news);

    /// <param name="calls">Those in flight.</param>
    /// <param name="receives">Those that are not matched.</param>
    /// <param name="changes">A count that rises whenever a call starts or ends.</param>
    /// <param name="trafficAt">When data last moved in the group.</param>
    /// <param name="gone">The ranks that have left or are lost.</param>
    /// <returns>The fault, if all ranks that are left are blocked for good.</returns>
    public Fault? Check(
        IReadOnlyCollection<Call> calls, IReadOnlyList<PostedReceive> receives, long changes, double trafficAt, ICollection<int> gone)
    {
        if (timeout == Timeout.InfiniteTimeSpan)
            return null;
        double stillSeconds = StillSeconds(calls, receives, changes, trafficAt);
        Blocked own = stillSeconds >= timeout.TotalSeconds ? Describe(calls, receives) : s_notBlocked;
        if (own != _blocked.GetValueOrDefault(rank, s_notBlocked))
        {
            Note(rank, own);
            TellOthers(own, gone);
        }

        if (own.What is null)
            return null;
        int[] present = [.. _blocked.Keys.Where(blocked => !gone.Contains(blocked))];
        return present.Length + gone.Count < size ? null : Judge(present, stillSeconds, gone);
    }

    /// <summary>The calls are about to fail, so nobody is blocked any more.</summary>
    public void Reset()
    {
        _blocked.Clear();
        _stillSince = null;
    }

    /// <summary>A declaration starts the time anew, so one that lasts only a moment never counts.</summary>
    private double StillSeconds(IReadOnlyCollection<Call> calls, IReadOnlyList<PostedReceive> receives, long changes, double trafficAt)
    {
        if (receives.Count == 0 && !calls.Any(call => call.Absent.Any()))
        {
            _stillSince = null;
            return 0;
        }

        double now = context.Host.Now;
        double movedAt = calls.Select(call => call.MovedAt).Append(trafficAt).Max();
        bool isDeclared = context.Host.IsCallerBlocked;
        if (_stillSince is not { } since || since.Changes != changes || since.IsDeclared != isDeclared || movedAt > since.At)
            _stillSince = (now, changes, isDeclared);
        return now - _stillSince.Value.At;
    }

    private Blocked Describe(IReadOnlyCollection<Call> calls, IReadOnlyList<PostedReceive> receives)
    {
        Call[] lacking = [.. calls.Where(call => call.Absent.Any())];
        bool isInStep = Array.Exists(lacking, call => call.Collective.Options.Name is not null);
        bool isInBarrier = Array.Exists(lacking, call => call.Collective is { Signature.Kind: CollectiveKind.Barrier, Options.Name: null });
        Blockage how = _stillSince!.Value.IsDeclared
            ? isInStep ? Blockage.DeclaredInStep : Blockage.Declared
            : isInBarrier ? Blockage.InBarrier : Blockage.Unknown;
        return new Blocked(lacking is [var first, ..] ? Faults.Waiting(first) : $"{receives[0].Envelope}", how);
    }

    private Fault? Judge(int[] present, double stillSeconds, ICollection<int> gone)
    {
        (int Rank, string What)[] waits = Array.ConvertAll(present, blocked => (blocked, _blocked[blocked].What!));
        HashSet<Blockage> kinds = [.. present.Select(blocked => _blocked[blocked].How)];
        if (!kinds.Contains(Blockage.Unknown) && (!kinds.Contains(Blockage.InBarrier) || kinds.Contains(Blockage.DeclaredInStep)))
        {
            Fault fault = Faults.Deadlock(waits);
            TellOthers(new Deadlock(fault), gone);
            return fault;
        }

        if (stillSeconds >= _warnAfterSeconds)
        {
            _warnAfterSeconds = 2 * stillSeconds;
            context.Host.Warn(Faults.PossibleDeadlock(waits));
        }

        return null;
    }

    private void Note(int peer, Blocked news)
    {
        if (news.What is null)
            _blocked.Remove(peer);
        else
            _blocked[peer] = news;
    }

    private void TellOthers(Message message, ICollection<int> gone)
    {
        foreach (int peer in Enumerable.Range(0, size).Where(peer => peer != rank && !gone.Contains(peer)))
            context.Outbox.Send(peer, message);
    }
}
