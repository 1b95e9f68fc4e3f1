namespace SparCml.Actors.Membership;

/// <summary>Picks the nodes of the next generation, so that no two of them are known to be unable to connect.</summary>
internal static class RosterSelection
{
    // The search is for a clique, which can take exponentially long. Its first guess is right for a dead node and for a clean split.
    private const int MaxSearchSteps = 10_000;

    /// <param name="survivors">In rank order, which they keep.</param>
    /// <param name="newcomers">They come after the survivors, and never push one out.</param>
    /// <param name="brokenLinks">Pairs that could not connect, in either order.</param>
    /// <param name="isQuorum">Whether the ranks that a test picks out may go on.</param>
    /// <returns>Null if no quorum of the survivors was found that can all connect.</returns>
    public static RosterEntry[]? Arrange(
        List<RosterEntry> survivors, IEnumerable<RosterEntry> newcomers, IEnumerable<(NodeId, NodeId)> brokenLinks,
        Func<Func<NodeId, bool>, bool> isQuorum)
    {
        ILookup<NodeId, NodeId> unreachable = brokenLinks
            .SelectMany(link => (IEnumerable<(NodeId, NodeId)>)[link, (link.Item2, link.Item1)])
            .Distinct().ToLookup(link => link.Item1, link => link.Item2);
        int steps = 0;
        if (Search([.. survivors.Select(entry => entry.Node)]) is not { } selected)
            return null;

        List<RosterEntry> entries = survivors.FindAll(entry => selected.Contains(entry.Node));
        HashSet<NodeAddress> addresses = [.. entries.Select(entry => entry.Node.Address)];
        foreach (RosterEntry newcomer in newcomers)
        {
            if (entries.Count < Settings.MaxRanks && !unreachable[newcomer.Node].Any(selected.Contains)
                && addresses.Add(newcomer.Node.Address))
            {
                entries.Add(newcomer);
                selected.Add(newcomer.Node);
            }
        }

        return [.. entries];

        // Leaves out the node with the most broken links or, if that leads to no quorum, all the nodes that this one cannot reach.
        HashSet<NodeId>? Search(HashSet<NodeId> nodes)
        {
            if (++steps > MaxSearchSteps || !isQuorum(nodes.Contains))
                return null;
            int BrokenLinksOf(NodeId node) => unreachable[node].Count(nodes.Contains);
            NodeId worst = survivors.Select(entry => entry.Node).Reverse().Where(nodes.Contains).MaxBy(BrokenLinksOf);
            if (BrokenLinksOf(worst) == 0)
                return nodes;
            return Search([.. nodes.Except([worst])]) ?? Search([.. nodes.Except(unreachable[worst])]);
        }
    }
}
