namespace SparCml.Actors.Membership;

/// <summary>A node that wants a rank. It finds the running group and asks its ranks or, if there is none, helps to found one.</summary>
/// <remarks>
/// Once it has heard a running rank, it <i>waits</i> for that group, and founds no other unless all those ranks say that they have left.
/// From here, a group that is cut off and one that has died look the same.
/// </remarks>
internal sealed class Applicant(MemberMachine node)
{
    // Enough of the cluster's oldest nodes to include the founder, or a rank, even if some are dead.
    private const int OldestAsked = 3;

    private readonly StatusBook _heard = new();
    private readonly Dictionary<NodeAddress, double> _askedAt = [];
    private readonly Dictionary<NodeAddress, double> _ranksHeardOfAt = [];
    private readonly HashSet<NodeId> _leavers = [];
    private readonly Founder _founder = new(node);
    private Roster? _group;
    private bool _hasHeardRunningRank;

    public NodePhase Phase => _hasHeardRunningRank ? NodePhase.Waiting : NodePhase.Joining;

    public bool KnowsOfGroup => _hasHeardRunningRank || _ranksHeardOfAt.Count > 0;

    /// <summary>The nodes that it has asked.</summary>
    public IEnumerable<NodeAddress> Contacts => _askedAt.Keys;

    private IReadOnlyList<NodeAddress> Cluster => node.Host.ClusterNodes;

    /// <summary>Whether this node is in the cluster, and the other is younger or not there yet.</summary>
    public bool CameBefore(NodeId other) =>
        Cluster.FirstOrDefault(address => address == node.Self.Address || address == other.Address) == node.Self.Address;

    public bool WantsRosterOf(Status other) =>
        other.HoldsRank && (_group is null || other.Group != _group.Group || other.Generation > _group.Generation);

    public void NoteAnswer(Report report) => _founder.NoteAnswer(report);

    public void Hear(Status other)
    {
        _heard.Enter(other, node.Now);
        if (other.HoldsRank && !_leavers.Contains(other.Node))
        {
            _ranksHeardOfAt[other.Node.Address] = node.Now;
            // A rank that regroups may be the last of a group that has died, whose restarted nodes have to found the next.
            _hasHeardRunningRank |= other.Phase == NodePhase.Running;
        }
        else if (other is { Phase: NodePhase.Left, Generation: > 0 })
        {
            _leavers.Add(other.Node);
            _ranksHeardOfAt.Remove(other.Node.Address);
            ForgetGroupIfEnded();
        }
    }

    public void HearStrangerLeave(Status stranger) => _heard.Enter(stranger, node.Now);

    public void Hear(Referral referral)
    {
        foreach (NodeAddress rank in referral.Ranks.Take(Referral.MaxRanks))
        {
            if (rank != node.Self.Address && _heard[rank]?.Status.HoldsRank != false && _ranksHeardOfAt.Count < Settings.MaxRanks)
                _ranksHeardOfAt[rank] = node.Now;
        }
    }

    public void Learn(Roster chosen)
    {
        if (_group is null || chosen.Group != _group.Group || chosen.Generation > _group.Generation)
            _group = chosen;
        foreach (RosterEntry entry in chosen.Entries.Where(entry => !_leavers.Contains(entry.Node)).Take(Referral.MaxRanks))
            _ranksHeardOfAt[entry.Node.Address] = node.Now;
        ForgetGroupIfEnded();
    }

    /// <summary>Tells a node that asks where the group is, but only if this node has heard one of its ranks itself.</summary>
    /// <remarks>Otherwise waiting nodes would go on referring each other to a group that has ended.</remarks>
    public void Refer(Status asker)
    {
        if (asker.Phase == NodePhase.Joining && _hasHeardRunningRank)
            node.Host.Send(asker.Node.Address, new Referral(node.Self, [.. KnownRanks().Take(Referral.MaxRanks)]));
    }

    public void Step()
    {
        foreach ((NodeAddress rank, double heardAt) in _ranksHeardOfAt)
        {
            if (node.Now - heardAt > node.Options.PatienceSeconds)
                _ranksHeardOfAt.Remove(rank);
        }

        // Nodes that have left, or that wait for a group, are passed over.
        IEnumerable<NodeAddress> candidates =
            Cluster.Where(address => _heard[address]?.Status.Phase is not (NodePhase.Left or NodePhase.Waiting));
        bool isFounder = !KnowsOfGroup && candidates.FirstOrDefault() == node.Self.Address;
        IEnumerable<NodeAddress> inCluster = isFounder ? Cluster : OldestUpTo(candidates.Take(OldestAsked).LastOrDefault());
        if (isFounder && !_founder.IsActive)
            _askedAt.Clear();
        if (isFounder)
            _founder.Step(Cluster, _heard);
        else
            _founder.Stop();
        Ask(node.Options.Seeds.Concat(inCluster).Concat(KnownRanks()), isFounder);
    }

    public CollectiveException DescribeTimeout(string waited)
    {
        if (KnowsOfGroup)
        {
            string ranks = string.Join(", ", KnownRanks().Take(Referral.MaxRanks));
            bool isAnswering = _heard.Statuses.Any(status => status.HoldsRank && _ranksHeardOfAt.ContainsKey(status.Node.Address));
            return new CollectiveTimeoutException(
                $"This node got no rank within {waited}: a group is running, with ranks at {ranks}, "
                + (isAnswering ? "and takes newcomers only when it regroups." : "but it does not answer."));
        }

        int size = node.Options.Application.Ranks;
        NodeAddress[] there = [.. Cluster.Where(address => _heard[address]?.Status.Phase != NodePhase.Left)];
        return new CollectiveTimeoutException(there.Length < size
            ? $"The group did not fill within {waited}: {there.Length} of {size} nodes are there ({string.Join(", ", there)}), "
                + $"{size - there.Length} missing."
            : $"The group did not form within {waited}: of {string.Join(", ", there)}, not all asked to join or could be reached.");
    }

    private IEnumerable<NodeAddress> KnownRanks() =>
        _ranksHeardOfAt.Keys.Union(
            (_group?.Entries ?? []).Where(entry => !_leavers.Contains(entry.Node)).Select(entry => entry.Node.Address));

    /// <summary>Those that were passed over are asked too, since one that has left may join again.</summary>
    private IEnumerable<NodeAddress> OldestUpTo(NodeAddress last) =>
        last == default ? Cluster : Cluster.TakeWhile(address => address != last).Append(last);

    private void ForgetGroupIfEnded()
    {
        if (_group is null || _leavers.Count < _group.Size || !_group.Entries.All(entry => _leavers.Contains(entry.Node)))
            return;
        _group = null;
        _hasHeardRunningRank = false;
    }

    private void Ask(IEnumerable<NodeAddress> nodes, bool isFounder)
    {
        double everySeconds = Math.Max(ProtocolTimes.ApplySeconds, isFounder ? ProtocolTimes.PollSeconds(Cluster.Count) : 0);
        Poll? poll = null;
        foreach (NodeAddress address in nodes)
        {
            bool isDue = !_askedAt.TryGetValue(address, out double askedAt) || node.Now - askedAt >= everySeconds;
            if (!isDue || (address == node.Self.Address && !isFounder))
                continue;
            _askedAt[address] = node.Now;
            node.Host.Send(address, poll ??= new Poll(node.Status(), Attempt: _founder.Attempt));
        }
    }
}
