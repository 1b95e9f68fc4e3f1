using Akka.Cluster;

namespace SparCml.Actors.Membership;

/// <summary>Takes unreachable nodes out of the cluster, so that Akka can go on letting others in.</summary>
/// <remarks>
/// This follows the group's decision and has no part in it. In an actor system that SparCML creates, Akka's resolver is off, and a node
/// that is downed keeps both its rank and its control link.
/// </remarks>
internal sealed class Downing(Cluster cluster)
{
    // Akka has waited for the failure timeout already. A node that stays away this much longer has to join the cluster anew.
    private const double StableSeconds = 5;

    private Dictionary<UniqueAddress, double> _unreachableSince = [];

    /// <param name="now">A clock that stands still while this node does.</param>
    /// <param name="mayDown">Whether this node may do without the one at an address.</param>
    public void Step(double now, Func<NodeAddress, bool> mayDown)
    {
        if (cluster.IsTerminated || (_unreachableSince.Count == 0 && cluster.State.Unreachable.IsEmpty))
            return;
        _unreachableSince = cluster.State.Unreachable.Where(member => member.Status != MemberStatus.Down)
            .ToDictionary(member => member.UniqueAddress, member => _unreachableSince.GetValueOrDefault(member.UniqueAddress, now));
        foreach ((UniqueAddress node, double since) in _unreachableSince)
        {
            if (now - since >= StableSeconds && node != cluster.SelfUniqueAddress && mayDown(NodeExtension.FromAkka(node.Address)))
                cluster.Down(node.Address);
        }
    }
}
