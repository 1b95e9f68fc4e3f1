namespace SparCml.Actors.Membership;

/// <summary>A roster that this node has proposed. It follows the seats' trials until all have connected, or one cannot.</summary>
internal sealed class Proposal
{
    // Seats give up on their connections at about the same time. Waiting for all their reports shows who is at fault.
    private const double ReportsDueSeconds = 1;

    private readonly MemberMachine _node;
    private readonly Propose _message;
    private readonly bool[] _hasBegun;
    private double _sentAt;
    private double? _failedAt;

    public Proposal(MemberMachine node, Ballot ballot, Roster roster)
    {
        _node = node;
        _message = new Propose(node.Self, ballot, roster);
        _hasBegun = new bool[roster.Size];
        SendToLaggards();
    }

    public Ballot Ballot => _message.Ballot;

    public Roster Roster => _message.Roster;

    /// <summary>The pairs of seats that could not connect.</summary>
    public HashSet<(NodeId, NodeId)> BrokenLinks { get; } = [];

    /// <param name="statusOf">A seat's latest status; null if it no longer answers, or no longer wants the seat.</param>
    public TrialState Follow(Func<NodeId, Status?> statusOf)
    {
        int connecting = 0;
        for (int rank = 0; rank < Roster.Size; rank++)
        {
            NodeId seat = Roster.Seats[rank].Node;
            if (statusOf(seat) is not { } status)
                return TrialState.Failed;
            Trial? trial = status.Trial?.Roster == Roster.Id ? status.Trial : null;
            bool hasTurnedAway = trial is null && _hasBegun[rank];
            if (hasTurnedAway)
                return TrialState.Failed;
            _hasBegun[rank] = trial is not null;
            if (trial is null or { State: TrialState.Connecting })
                connecting++;
            else if (trial.State == TrialState.Failed)
                NoteFailure(seat, trial);
        }

        if (_failedAt is { } failedAt && (connecting == 0 || _node.Now - failedAt >= ReportsDueSeconds))
            return TrialState.Failed;
        if (connecting == 0)
            return TrialState.Connected;
        if (_node.Now - _sentAt >= 2 * Pace.PollSeconds(Roster.Size))
            SendToLaggards();
        return TrialState.Connecting;
    }

    private void NoteFailure(NodeId seat, Trial trial)
    {
        _failedAt ??= _node.Now;
        foreach (int other in trial.Unreached.Where(other => (uint)other < Roster.Size))
            BrokenLinks.Add((seat, Roster.Seats[other].Node));
    }

    private void SendToLaggards()
    {
        _sentAt = _node.Now;
        foreach (Seat seat in Roster.Seats.Where((_, rank) => !_hasBegun[rank]))
            _node.Host.Send(seat.Node.Address, _message);
    }
}
