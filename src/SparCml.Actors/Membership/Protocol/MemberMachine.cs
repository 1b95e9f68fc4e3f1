using SparCml.Actors.Ranks;

namespace SparCml.Actors.Membership;

/// <summary>One node's part in deciding who is in the group, from its join until it leaves. It has no Akka, no I/O and no clock.</summary>
/// <remarks>
/// <para>
/// A group is a line of generations, and the ranks of each choose the next by one instance of Paxos, with <see cref="Quorum"/> as the
/// rule. A rank votes only after it has stopped, and every call needs every rank, so the old generation is over before the new begins.
/// Nothing else has a say: not a node without a rank, not a timeout, not the cluster's resolver. Those only make a node wait or drop out.
/// </para>
/// <para>
/// A rank that is known to have died counts as one that has left. The argument for a leaver (see <see cref="Attempt"/>) has two premises:
/// that it never acts again, and that its last vote is known. The first holds if the kernel has seen its process end, since a restarted
/// process is a new node. The second holds because each vote is recorded, as a <i>testament</i>, before any other node hears of it.
/// Death alone would not do: the rank may have chosen a generation with others, who live on.
/// </para>
/// <para>
/// This class is the node's phase and its vote. While it wants a rank, an <see cref="Applicant"/> speaks for it, and while it regroups,
/// a <see cref="Coordinator"/>. The host hands it events, and calls <see cref="Step"/> after each batch of them and at intervals.
/// </para>
/// </remarks>
internal sealed class MemberMachine
{
    private readonly StatusBook _pollers = new();
    private readonly Dictionary<int, Vote> _leavers = [];
    private Applicant? _applicant;
    private Coordinator? _coordinator;
    private Roster? _latestChosen;
    private Vote _vote = Vote.None;
    private long _version;
    private double _queriedAt = double.NegativeInfinity;
    private double _noticeAt = double.NegativeInfinity;

    public MemberMachine(MemberOptions options, IMembershipHost host)
    {
        Options = options;
        Host = host;
        Entry = options.Entry;
        Trials = new TrialStateMachine(this);
        _applicant = new Applicant(this);
    }

    public MemberOptions Options { get; }

    public IMembershipHost Host { get; }

    public TrialStateMachine Trials { get; }

    public RosterEntry Entry { get; private set; }

    public NodeId Self => Entry.Node;

    /// <summary>The seconds for which the node has run. The host leaves out its pauses, so that it blames nobody for them.</summary>
    public double Now { get; set; }

    public NodePhase Phase => HasLeft ? NodePhase.Left
        : _applicant is not null ? _applicant.Phase
        : _coordinator is not null ? NodePhase.Regrouping
        : NodePhase.Running;

    /// <summary>The last generation in which this node has had a rank.</summary>
    public Roster? Roster { get; private set; }

    /// <summary>By rank, the last votes of those that are known to have left <see cref="Roster"/> for good.</summary>
    public IReadOnlyDictionary<int, Vote> Leavers => _leavers;

    /// <summary>The nodes that have lately asked this one for a rank.</summary>
    public IEnumerable<Status> Newcomers =>
        _pollers.Statuses.Where(status => status is { WantsRank: true, IsResting: false } && Roster?.RankOf(status.Node) < 0);

    /// <summary>Whether a node without a rank has reason to think that a group is running.</summary>
    public bool KnowsOfGroup => _applicant?.KnowsOfGroup == true;

    private bool HasLeft { get; set; }

    public Status Status() => new(Entry, ++_version, Phase, Options.Application)
    {
        Group = Roster?.Group ?? default,
        Generation = Roster?.Generation ?? 0,
        Vote = HasLeft ? _vote : _vote.WithoutKnownRoster(),
        Trial = Trials.Current,
        IsEngaged = Trials.IsEngaged,
        IsResting = Trials.IsResting,
    };

    /// <summary>The last status of this node, if it were to die now. It outranks all that it has sent.</summary>
    public Status Testament() => new(Entry, long.MaxValue, NodePhase.Left, Options.Application)
    {
        Group = Roster?.Group ?? default,
        Generation = Roster?.Generation ?? 0,
        Vote = _vote,
    };

    /// <summary>Hears the testament of a rank whose process has ended, and passes it on to the ranks on other machines.</summary>
    public void Witness(Status testament)
    {
        var notice = new Notice(testament);
        Receive(notice, hasToken: true);
        foreach (RosterEntry entry in (Roster?.Entries ?? []).Where(entry => entry.Machine != Entry.Machine))
            Host.Send(entry.Node.Address, notice);
    }

    /// <param name="message">From any node.</param>
    /// <param name="hasToken">Whether the sender proved that it knows the token.</param>
    public void Receive(IControlMessage message, bool hasToken)
    {
        switch (message)
        {
            case Referral referral:
                _applicant?.Hear(referral);
                break;
            case Refusal refusal when _applicant is not null && refusal.Refused == Self:
                Fail(new CollectiveException($"The group refused this node. {refusal.Reason}"));
                break;
            case Poll poll:
                Answer(poll, Objection(poll.Status, hasToken));
                break;
            case Report report:
                Hear(report, isStranger: Objection(report.Status, hasToken) is not null);
                break;
            case Notice notice:
                Hear(notice.Status, isAnswer: false, isStranger: Objection(notice.Status, hasToken) is not null);
                break;
            case Propose proposal when hasToken:
                Consider(proposal);
                break;
            case Accept accept when hasToken && VotesOn(accept.Roster) && _vote.Admits(accept.Ballot):
                Cast(new Vote(accept.Ballot, accept.Ballot, accept.Roster));
                ReportTo(accept.From);
                break;
            case Chosen chosen when hasToken:
                Learn(chosen.Roster);
                break;
            case RosterQuery query when hasToken && _latestChosen is not null:
                Host.Send(query.From.Address, new Chosen(Self, _latestChosen));
                break;
        }
    }

    /// <summary>Does what the events so far and the time call for.</summary>
    public void Step()
    {
        _pollers.RemoveOlderThan(Now - ProtocolTimes.ApplicationLastsSeconds);
        _applicant?.Step();
        _coordinator?.Step();
        if (Phase is NodePhase.Running or NodePhase.Regrouping && Now - _noticeAt >= 0.9 * ProtocolTimes.NoticeSeconds)
        {
            _noticeAt = Now;
            Notify(Options.Seeds);
        }
    }

    /// <summary>The rank has stopped, and wants a place in the next generation.</summary>
    /// <param name="progress">Goes into its roster entry.</param>
    /// <param name="partings">What the rank saw of its peers as it stopped.</param>
    public void Regroup(long? progress, IReadOnlyDictionary<int, Parting> partings)
    {
        if (Phase != NodePhase.Running)
            return;
        Entry = Entry with { Progress = progress };
        foreach ((int rank, Parting parting) in partings)
        {
            if (parting == Parting.Left)
                _leavers.TryAdd(rank, Vote.None);
        }

        _coordinator = new Coordinator(this, Roster!, partings);
        foreach (Status poller in _pollers.Statuses.Where(status => status.HoldsRank))
            ReportTo(poller.Node);
    }

    /// <summary>Gives up the rank, or the wish for one.</summary>
    /// <param name="heardFinalGoodbye">Whether a rank knows of that already, from the data connection.</param>
    public void Leave(Func<int, bool>? heardFinalGoodbye = null)
    {
        if (HasLeft)
            return;
        IEnumerable<NodeAddress> ranks = (Roster?.Entries ?? []).Where((_, rank) => heardFinalGoodbye?.Invoke(rank) != true)
            .Select(entry => entry.Node.Address);
        NodeAddress[] concerned =
            [.. ranks.Concat(_applicant?.Contacts ?? []).Concat(_pollers.Statuses.Select(status => status.Node.Address))
                .Concat(Options.Seeds)];
        HasLeft = true;
        _applicant = null;
        _coordinator = null;
        Trials.Clear();
        Notify(concerned.Distinct());
    }

    public void Fail(CollectiveException error)
    {
        Leave();
        Host.Fail(error);
    }

    /// <inheritdoc cref="TrialStateMachine.End"/>
    public void EndTrial(Guid roster, int[] unreached) => Trials.End(roster, unreached);

    public void NoteRefusedPort(NodeId node) => _coordinator?.NoteRefusedPort(node);

    /// <summary>Says what the node has been waiting for, once it has waited too long.</summary>
    public CollectiveException DescribeTimeout(string waited) =>
        _coordinator?.DescribeTimeout(waited) ?? _applicant?.DescribeTimeout(waited)
        ?? new CollectiveTimeoutException($"The group formed, but its first calls did not end within {waited}.");

    public void ReportTo(NodeId node) => Host.Send(node.Address, new Report(Status(), Answers: _pollers[node]?.Status.Version ?? 0));

    private void Notify(IEnumerable<NodeAddress> nodes)
    {
        var notice = new Notice(Status());
        foreach (NodeAddress node in nodes.Where(node => node != Self.Address))
            Host.Send(node, notice);
    }

    /// <returns>Why the other node cannot be in a group with this one, if so.</returns>
    private string? Objection(Status other, bool hasToken)
    {
        Application mine = Options.Application;
        Application theirs = other.Application;
        return !hasToken ? "Its sparcml.token is not the group's."
            : theirs.Job != mine.Job ? $"It belongs to {Describe(theirs.Job)}, but {Self.Address} to {Describe(mine.Job)} (sparcml.job-id)."
            : theirs.RequiredSettings != mine.RequiredSettings
                ? $"It has {theirs.RequiredSettings}, but {Self.Address} has {mine.RequiredSettings}."
            : null;

        static string Describe(string job) => job.Length == 0 ? "a job with no id" : $"job '{job}'";
    }

    private void Answer(Poll poll, string? objection)
    {
        if (objection is null)
        {
            _pollers.Enter(poll.Status, Now);
            Hear(poll.Status, isAnswer: false, isStranger: false);
            Trials.Hear(poll);
            _coordinator?.Hear(poll);
            _applicant?.Refer(poll.Status);
            ReportTo(poll.From);
        }
        else if (HasLeft)
        {
            // The next job's founder has to learn that this node is out of the way.
            ReportTo(poll.From);
        }
        else if (poll.Status.WantsRank && (_applicant is null || _applicant.CameBefore(poll.From)))
        {
            Host.Send(poll.From.Address, new Refusal(Self, poll.From, objection));
        }
    }

    private void Hear(Report report, bool isStranger)
    {
        Hear(report.Status, isAnswer: true, isStranger);
        if (!isStranger)
            _applicant?.NoteAnswer(report);
    }

    private void Hear(Status other, bool isAnswer, bool isStranger)
    {
        if (isStranger)
        {
            if (other.Phase == NodePhase.Left)
                _applicant?.HearStrangerLeave(other);
            return;
        }

        // Only a poll renews a request, but any status can withdraw it.
        if (_pollers[other.Node] is { } request)
            _pollers.Enter(other, request.HeardAt);
        NoteLeaver(other);
        _applicant?.Hear(other);
        _coordinator?.Hear(other, isAnswer);

        bool knowsLaterRoster = _applicant?.WantsRosterOf(other) ?? (other.Group == Roster?.Group && other.Generation > Roster.Generation);
        if (knowsLaterRoster && !HasLeft && Now - _queriedAt >= ProtocolTimes.PollSeconds(0))
        {
            _queriedAt = Now;
            Host.Send(other.Node.Address, new RosterQuery(Self));
        }
    }

    private void NoteLeaver(Status other)
    {
        if (other.Phase != NodePhase.Left || Roster?.RankOf(other.Node) is not (>= 0 and var rank))
            return;
        // A node that left before it learned of this generation has never voted in it. One that left a later generation has
        // forgotten its vote in this one, and so cannot be discounted.
        if (other.Group != Roster.Group || other.Generation < Roster.Generation)
            _leavers[rank] = Vote.None;
        else if (other.Generation == Roster.Generation)
            _leavers[rank] = other.Vote;
    }

    private void Cast(Vote vote)
    {
        _vote = vote;
        Host.Record(Testament());
    }

    private bool VotesOn(Roster next) =>
        Phase == NodePhase.Regrouping && next.Group == Roster!.Group && next.Generation == Roster.Generation + 1;

    private void Consider(Propose proposal)
    {
        if (proposal.Roster.RankOf(Self) < 0)
            return;
        if (VotesOn(proposal.Roster) && _vote.Admits(proposal.Ballot))
        {
            Cast(_vote with { Promised = proposal.Ballot });
            Trials.Begin(proposal);
        }
        else if (_applicant is not null && Trials.IsFreeFor(proposal))
        {
            Trials.Begin(proposal);
        }

        ReportTo(proposal.From);
    }

    private void Learn(Roster chosen)
    {
        bool isNews = Roster is null || (chosen.Group == Roster.Group && chosen.Generation > Roster.Generation);
        bool isInRoster = chosen.RankOf(Self) >= 0;
        if (!isNews || HasLeft)
            return;
        if (isInRoster)
        {
            Adopt(chosen);
        }
        else if (_applicant is not null)
        {
            _applicant.Learn(chosen);
        }
        else
        {
            _latestChosen = chosen;
            Fail(new RankLostException(
                $"The group has gone on without this rank, as generation {chosen.Generation}: it was frozen, or cut off from the others.",
                []));
        }
    }

    private void Adopt(Roster chosen)
    {
        bool isConnected = Trials.IsConnectedFor(chosen);
        Roster = _latestChosen = chosen;
        _applicant = null;
        _coordinator = null;
        Cast(Vote.None);
        _leavers.Clear();
        _noticeAt = double.NegativeInfinity;
        Trials.Clear();
        // A roster that an earlier ballot left behind can be chosen after its connections are gone. It then only chooses the next.
        if (isConnected)
            Host.Open(chosen);
        else
            Regroup(Entry.Progress, new Dictionary<int, Parting>());
    }
}
