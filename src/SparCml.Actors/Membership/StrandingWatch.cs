using Akka.Cluster;

namespace SparCml.Actors.Membership;

/// <summary>Notices that a node waits for a group in a cluster which its seed is no longer in.</summary>
/// <remarks>
/// A seed that is restarted founds a new cluster, or joins another seed's, and Akka never merges two clusters. Later nodes all come through
/// the seed, so one that stayed behind would wait for them in vain. Where listed seeds are in different clusters, the one that comes first
/// in the list counts, as it does for the seeds themselves.
/// </remarks>
internal sealed class StrandingWatch(NodeExtension node)
{
    // A seed that has just started is not yet in any cluster, and may be about to join this one.
    private const double GraceSeconds = 5;

    private readonly Dictionary<NodeAddress, double> _introducedAt = [];

    /// <summary>Takes a node's <see cref="Introduction"/>, by which it says that this one is not in its cluster.</summary>
    public void Note(NodeAddress introduced, double now)
    {
        bool isInCluster = !node.Cluster.State.Members.IsEmpty;
        if (isInCluster && node.Seeds.Contains(introduced))
            _introducedAt.TryAdd(introduced, now);
    }

    /// <summary>Whether a seed is in another cluster, and no seed before it in the list is in this one.</summary>
    public bool IsStranded(double now) =>
        _introducedAt.Count > 0
        && node.Seeds.TakeWhile(seed => !IsReachableMember(seed))
            .Any(seed => _introducedAt.TryGetValue(seed, out double time) && now - time >= GraceSeconds);

    /// <summary>A seed that was killed stays a member, but becomes unreachable even if another starts at its address.</summary>
    private bool IsReachableMember(NodeAddress address)
    {
        ClusterEvent.CurrentClusterState state = node.Cluster.State;
        return state.Members.Any(member => NodeExtension.FromAkka(member.Address) == address && !state.Unreachable.Contains(member));
    }
}

/// <summary>Ends a join that <see cref="StrandingWatch"/> has found to be in vain, so that the node can begin another.</summary>
internal sealed class StrandedException() : Exception("This node's seed is in another cluster now.");
