namespace SparCml.Actors.Membership;

/// <summary>A node's <see cref="Trial"/>: which proposal it is connecting for, and whether that still binds it.</summary>
/// <remarks>
/// A roster is put to the vote only once all its nodes have connected. So a newcomer that is dead or unreachable never becomes a voter.
/// </remarks>
internal sealed class TrialStateMachine(MemberMachine node)
{
    // Each failed trial holds a running group up for seconds, so a newcomer stands back for this long, and twice as long each time.
    private const double FirstRestSeconds = 10;

    private Propose? _proposal;
    private double _engagedUntil;
    private double _restsUntil;
    private double _restSeconds = FirstRestSeconds;

    public Trial? Current { get; private set; }

    public bool IsEngaged => Current is not null && node.Now < _engagedUntil;

    public bool IsResting => node.Now < _restsUntil;

    public bool IsConnectedFor(Roster roster) => Current is { State: TrialState.Connected } trial && trial.Roster == roster.Id;

    /// <summary>Whether a node without a rank may drop its trial for this proposal.</summary>
    public bool IsFreeFor(Propose proposal)
    {
        if (_proposal is null || !IsEngaged || proposal.Roster.Id == _proposal.Roster.Id)
            return true;
        Roster offered = proposal.Roster;
        Roster held = _proposal.Roster;
        return offered.Group == held.Group
            && (offered.Generation > held.Generation
                || (offered.Generation == held.Generation && proposal.Ballot.IsAbove(_proposal.Ballot)));
    }

    public void Begin(Propose proposal)
    {
        _engagedUntil = node.Now + ProtocolTimes.TakeoverSecondsFor(proposal.Roster.Size);
        if (proposal.Roster.Id == Current?.Roster)
            return;
        _proposal = proposal;
        Current = new Trial(proposal.Roster.Id, proposal.From, TrialState.Connecting, []);
        node.Host.Connect(proposal.Roster);
    }

    public void Hear(Poll poll)
    {
        if (poll.From == Current?.Proposer)
            _engagedUntil = poll.Attempt == Current.Roster ? node.Now + ProtocolTimes.TakeoverSecondsFor(_proposal!.Roster.Size) : node.Now;
    }

    /// <summary>The host has finished connecting for a roster.</summary>
    /// <param name="roster">Its id.</param>
    /// <param name="unreached">The nodes with which it has no connection; none, if it succeeded.</param>
    public void End(Guid roster, int[] unreached)
    {
        if (Current is not { State: TrialState.Connecting } trial || trial.Roster != roster)
            return;
        Current = trial with { State = unreached.Length == 0 ? TrialState.Connected : TrialState.Failed, Unreached = unreached };
        if (unreached.Length > 0 && node.Roster is null)
        {
            _restsUntil = node.Now + _restSeconds;
            _restSeconds *= 2;
        }

        node.ReportTo(trial.Proposer);
    }

    public void Clear()
    {
        _proposal = null;
        Current = null;
        _restsUntil = 0;
    }
}
