namespace SparCml.Actors.Membership;

/// <summary>Picks the nodes of the next generation, so that no two of them are known to be unable to connect.</summary>
internal static class Seating
{
    // The search is for a clique, which can take exponentially long. Its first guess is right for a dead node and for a clean split.
    private const int MaxSearchSteps = 10_000;

    /// <param name="survivors">In rank order, which they keep.</param>
    /// <param name="newcomers">They come after the survivors, and never push one out.</param>
    /// <param name="brokenLinks">Pairs that could not connect, in either order.</param>
    /// <param name="isQuorum">Whether the ranks that a test picks out may go on.</param>
    /// <returns>Null if no quorum of the survivors was found that can all connect.</returns>
    public static Seat[]? Arrange(
        List<Seat> survivors, IEnumerable<Seat> newcomers, IEnumerable<(NodeId, NodeId)> brokenLinks,
        Func<Func<NodeId, bool>, bool> isQuorum)
    {
        ILookup<NodeId, NodeId> unreachable = brokenLinks
            .SelectMany(link => (IEnumerable<(NodeId, NodeId)>)[link, (link.Item2, link.Item1)])
            .Distinct().ToLookup(link => link.Item1, link => link.Item2);
        int steps = 0;
        if (Search([.. survivors.Select(seat => seat.Node)]) is not { } seated)
            return null;

        List<Seat> seats = survivors.FindAll(seat => seated.Contains(seat.Node));
        HashSet<NodeAddress> addresses = [.. seats.Select(seat => seat.Node.Address)];
        foreach (Seat newcomer in newcomers)
        {
            if (seats.Count < Settings.MostRanks && !unreachable[newcomer.Node].Any(seated.Contains)
                && addresses.Add(newcomer.Node.Address))
            {
                seats.Add(newcomer);
                seated.Add(newcomer.Node);
            }
        }

        return [.. seats];

        // The node with the most broken links goes or, failing that, all those that it cannot reach do.
        HashSet<NodeId>? Search(HashSet<NodeId> nodes)
        {
            if (++steps > MaxSearchSteps || !isQuorum(nodes.Contains))
                return null;
            int BrokenLinksOf(NodeId node) => unreachable[node].Count(nodes.Contains);
            NodeId worst = survivors.Select(seat => seat.Node).Reverse().Where(nodes.Contains).MaxBy(BrokenLinksOf);
            return BrokenLinksOf(worst) == 0 ? nodes : Search([.. nodes.Except([worst])]) ?? Search([.. nodes.Except(unreachable[worst])]);
        }
    }
}
