namespace SparCml.Actors.Membership;

/// <summary>A roster that this node has proposed. It follows the nodes' trials until all have connected, or one cannot.</summary>
internal sealed class Proposal
{
    // Nodes give up on their connections at about the same time. Waiting for all their reports shows who is at fault.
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

    /// <summary>The pairs of nodes that could not connect.</summary>
    public HashSet<(NodeId, NodeId)> BrokenLinks { get; } = [];

    /// <param name="statusOf">A node's latest status; null if it no longer answers, or no longer wants the rank.</param>
    public TrialState Follow(Func<NodeId, Status?> statusOf)
    {
        int connecting = 0;
        for (int rank = 0; rank < Roster.Size; rank++)
        {
            NodeId entry = Roster.Entries[rank].Node;
            if (statusOf(entry) is not { } status)
                return TrialState.Failed;
            Trial? trial = status.Trial?.Roster == Roster.Id ? status.Trial : null;
            bool hasTurnedAway = trial is null && _hasBegun[rank];
            if (hasTurnedAway)
                return TrialState.Failed;
            _hasBegun[rank] = trial is not null;
            if (trial is null or { State: TrialState.Connecting })
                connecting++;
            else if (trial.State == TrialState.Failed)
                NoteFailure(entry, trial);
        }

        if (_failedAt is { } failedAt && (connecting == 0 || _node.Now - failedAt >= ReportsDueSeconds))
            return TrialState.Failed;
        if (connecting == 0)
            return TrialState.Connected;
        if (_node.Now - _sentAt >= 2 * ProtocolTimes.PollSeconds(Roster.Size))
            SendToLaggards();
        return TrialState.Connecting;
    }

    private void NoteFailure(NodeId entry, Trial trial)
    {
        _failedAt ??= _node.Now;
        foreach (int other in trial.Unreached.Where(other => (uint)other < Roster.Size))
            BrokenLinks.Add((entry, Roster.Entries[other].Node));
    }

    private void SendToLaggards()
    {
        _sentAt = _node.Now;
        foreach (RosterEntry entry in Roster.Entries.Where((_, rank) => !_hasBegun[rank]))
            _node.Host.Send(entry.Node.Address, _message);
    }
}
