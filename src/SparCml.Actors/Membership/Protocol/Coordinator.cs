using SparCml.Actors.Collectives;
using SparCml.Actors.Ranks;

namespace SparCml.Actors.Membership;

/// <summary>A regrouping rank's turn at forming the next generation: it calls the roll, and makes an <see cref="Attempt"/>.</summary>
/// <remarks>
/// Any rank may coordinate, and several at once do no harm. To save them the trouble, the first rank that is thought to be alive begins
/// at once and each other a little later, and a rank stands back while it hears one that has a quorum and a better claim.
/// </remarks>
internal sealed class Coordinator
{
    // Half of a group is a quorum only by the tie rule, and has nothing left to lose. It gives the other half longer to come back.
    private const double HalfWaitsSeconds = 5;

    // A newcomer has asked within the last seconds, so if it does not answer now, it has just gone.
    private const double NewcomerGraceSeconds = 1;

    private readonly MemberMachine _node;
    private readonly Roster _roster;
    private readonly int _rank;
    private readonly Quorum _quorum;
    private readonly RollCall _rollCall;
    private readonly HashSet<(NodeId, NodeId)> _brokenLinks = [];
    private readonly int _place;
    private Attempt? _attempt;
    private int _highestRound;
    private int _failures;
    private double _beginsAt;
    private double _polledAt = double.NegativeInfinity;
    private double? _hopelessSince;

    public Coordinator(MemberMachine node, Roster roster, IReadOnlyDictionary<int, Parting> partings)
    {
        _node = node;
        _roster = roster;
        _rank = roster.RankOf(node.Self);
        _quorum = Quorum.Of(roster);
        _rollCall = new RollCall(node, roster, partings);
        _place = Enumerable.Range(0, _rank).Count(rank => partings.GetValueOrDefault(rank) is Parting.Stayed or Parting.Regrouping);
        _beginsAt = _place == 0 ? node.Now : TurnAfterPause();
    }

    private IEnumerable<int> Ranks => Enumerable.Range(0, _roster.Size);

    public void Hear(Status other, bool isAnswer)
    {
        _rollCall.Hear(other, isAnswer);
        if (other.Group == _roster.Group && other.Generation == _roster.Generation)
            _highestRound = Math.Max(_highestRound, other.Vote.Promised.Round);
    }

    public void Hear(Poll poll)
    {
        int rank = _roster.RankOf(poll.From);
        if (rank < 0 || rank == _rank || !poll.HasQuorum || poll.Status.Generation != _roster.Generation || _attempt is not null)
            return;
        bool hasBetterClaim = poll.Failures < _failures || (poll.Failures == _failures && rank < _rank);
        if (hasBetterClaim || poll.Attempt == _node.Trials.Current?.Roster)
            StandBack();
    }

    public void NoteRefusedPort(NodeId node) => _rollCall.NoteRefusedPort(node);

    public void Step()
    {
        if (_node.Now < _beginsAt)
            return;
        _rollCall.Begin();
        _rollCall.ProbeSilentPorts();
        if (_attempt is not null)
            Follow(_attempt);
        if (_attempt is null && _rollCall.BeganAt is not null && IsRollComplete())
            Propose();
        if (_rollCall.BeganAt is not null && _node.Now - _polledAt >= ProtocolTimes.PollSeconds(_roster.Size))
            PollAll();
        GiveUpIfHopeless();
    }

    public CollectiveException DescribeTimeout(string waited)
    {
        int[] silent = [.. Ranks.Where(rank => !_rollCall.Answers(rank) && !_node.Leavers.ContainsKey(rank))];
        if (_rollCall.BeganAt is not null && !IsQuorum(_rollCall.Answers))
            return TooFew(silent, $"did not answer within {waited}");
        int[] late = [.. Ranks.Where(rank => _rollCall.Answers(rank) && _rollCall.Survivor(rank) is null)];
        return new CollectiveTimeoutException(
            $"The next generation did not form within {waited}: "
            + (late.Length > 0 ? $"{Faults.Ranks(late)} never asked to regroup." : "not every rank asked to regroup, or could connect."),
            late);
    }

    private static RankLostException TooFew(int[] missing, string how) =>
        new($"This rank is on the smaller side of a split, or too many others have died: {Faults.Ranks(missing)} {how}.", missing);

    private bool IsQuorum(Func<int, bool> isInSet) => _quorum.IsMetBy(isInSet, _node.Leavers.ContainsKey);

    private double TurnAfterPause() => _node.Now + ProtocolTimes.TakeoverSecondsFor(_roster.Size) + (_place * ProtocolTimes.StaggerSeconds);

    private void StandBack()
    {
        _attempt = null;
        _beginsAt = TurnAfterPause();
        _rollCall.End();
    }

    private void PollAll()
    {
        _polledAt = _node.Now;
        var poll = new Poll(_node.Status(), IsQuorum(_rollCall.Answers), _failures, _attempt?.Proposal.Roster.Id ?? default);
        IEnumerable<NodeId> ranks = Ranks.Where(rank => !_node.Leavers.ContainsKey(rank)).Select(rank => _roster.Entries[rank].Node);
        IEnumerable<NodeId> newcomers = _node.Newcomers.Select(status => status.Node)
            .Concat(_attempt?.Proposal.Roster.Entries.Select(entry => entry.Node) ?? []);
        foreach (NodeAddress address in ranks.Concat(newcomers).Select(other => other.Address).Distinct())
            _node.Host.Send(address, poll);
    }

    private bool IsRollComplete()
    {
        if (Ranks.Any(rank => _rollCall.Expects(rank) || _rollCall.Survivor(rank)?.IsEngagedByOtherThan(_node.Self) == true))
            return false;
        double waitedSeconds = _node.Now - _rollCall.BeganAt!.Value;
        if (waitedSeconds < NewcomerGraceSeconds && _node.Newcomers.Any(newcomer => _rollCall.StatusOf(newcomer.Node) is null))
            return false;
        return _quorum.Weigh(rank => _rollCall.Survivor(rank) is not null, _node.Leavers.ContainsKey) switch
        {
            Quorum.Weight.Majority => true,
            Quorum.Weight.WinningHalf => waitedSeconds >= HalfWaitsSeconds
                || Ranks.All(rank => _rollCall.Survivor(rank) is not null || _rollCall.SeemsDead(rank) || _node.Leavers.ContainsKey(rank)),
            _ => false,
        };
    }

    private void Propose()
    {
        List<RosterEntry> survivors = [.. Ranks.Select(_rollCall.Survivor).OfType<Status>().Select(status => status.Entry)];
        IEnumerable<RosterEntry> newcomers = _node.Newcomers.Select(newcomer => _rollCall.StatusOf(newcomer.Node))
            .OfType<Status>().Where(status => status is { WantsRank: true, IsResting: false }).Select(status => status.Entry)
            .OrderBy(entry => entry.Node.Address, NodeAddress.Order);
        RosterEntry[]? entries =
            RosterSelection.Arrange(survivors, newcomers, _brokenLinks, selected => IsQuorum(rank => selected(_roster.Entries[rank].Node)));
        if (entries is null)
        {
            // The links may heal, and a rank that reaches other nodes than this one does may do better.
            _brokenLinks.Clear();
            _failures++;
            StandBack();
            return;
        }

        var next = new Roster(_node.Host.NewId(), _roster.Group, _roster.Generation + 1, entries);
        _attempt = new Attempt(_node, _roster, _quorum, _rollCall, new Proposal(_node, new Ballot(++_highestRound, _rank), next));
    }

    private void Follow(Attempt attempt)
    {
        switch (attempt.Step())
        {
            case Attempt.Outcome.Chosen:
                var chosen = new Chosen(_node.Self, attempt.Result);
                IEnumerable<RosterEntry> leftOut = _roster.Entries.Where((_, rank) => _rollCall.Answers(rank));
                foreach (NodeAddress address in attempt.Result.Entries.Concat(leftOut).Select(entry => entry.Node.Address).Distinct())
                    _node.Host.Send(address, chosen);
                StandBack();
                break;
            case Attempt.Outcome.Outbid:
                StandBack();
                break;
            case Attempt.Outcome.Failed:
                _brokenLinks.UnionWith(attempt.Proposal.BrokenLinks);
                _attempt = null;
                break;
        }
    }

    /// <summary>A cut may heal, so silence is waited out until the join timeout. Ranks whose ports are closed will not come back.</summary>
    private void GiveUpIfHopeless()
    {
        _hopelessSince = IsQuorum(rank => !_rollCall.SeemsDead(rank)) ? null : _hopelessSince ?? _node.Now;
        if (_node.Now - _hopelessSince >= _node.Options.PatienceSeconds)
            _node.Fail(TooFew([.. Ranks.Where(_rollCall.SeemsDead)], "no longer listened"));
    }
}
