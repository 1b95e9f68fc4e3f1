using SparCml.Actors.Membership;

namespace SparCml.Tests.Membership;

/// <summary>Watches a simulated run from outside, and notes each breach of the promises.</summary>
internal sealed class Referee
{
    private readonly Dictionary<(Guid Group, int Generation), Roster> _chosen = [];
    private readonly List<(Roster Roster, double At)> _history = [];
    private readonly Dictionary<Guid, Roster> _putToVote = [];
    private readonly Dictionary<(Guid Roster, int Step), double> _firstCalledAt = [];

    public List<string> Objections { get; } = [];

    /// <summary>The last roster that any node took up.</summary>
    public Roster? Latest => _history.Count > 0 ? _history[^1].Roster : null;

    public int Generations => _history.Count;

    /// <summary>When the last call began that has completed.</summary>
    public double LastSumStartedAt { get; private set; } = double.NegativeInfinity;

    /// <summary>Called once, when a roster is next put to the vote.</summary>
    public Action? OnNextVote { get; set; }

    /// <summary>Whether the seed has changed the cluster while cut off from some nodes. Only then may two groups run at once.</summary>
    public bool AllowsSecondGroup { get; set; }

    public void Object(string objection) => Objections.Add(objection);

    public void See(IControlMessage message)
    {
        if (message is not Accept accept)
            return;
        _putToVote[accept.Roster.Id] = accept.Roster;
        OnNextVote?.Invoke();
        OnNextVote = null;
    }

    /// <summary>A node holds this roster to be chosen.</summary>
    public void See(Roster? roster, double now)
    {
        if (roster is null)
            return;
        if (_chosen.TryAdd((roster.Group, roster.Generation), roster))
            _history.Add((roster, now));
        else if (_chosen[(roster.Group, roster.Generation)].Id != roster.Id && Objections.Count == 0)
            Object($"At {now:0.00} s there are two generations {roster.Generation} of one group.");
    }

    public void SeeCall(Roster roster, int step, double now) => _firstCalledAt.TryAdd((roster.Id, step), now);

    /// <summary>
    /// A call has completed on some rank. One that thaws may yet complete a call that the others had made before they went on.
    /// </summary>
    public void SeeSum(Roster roster, int step, bool isRight)
    {
        double startedAt = _firstCalledAt[(roster.Id, step)];
        LastSumStartedAt = Math.Max(LastSumStartedAt, startedAt);
        if (!isRight)
            Object($"A sum of generation {roster.Generation}, begun at {startedAt:0.00} s, is wrong.");
        int place = _history.FindIndex(entry => entry.Roster.Id == roster.Id);
        foreach ((Roster other, double at) in _history.Skip(place + 1))
        {
            // A node may learn of an earlier generation of its group late.
            bool isSuccessor = other.Group == roster.Group ? other.Generation > roster.Generation : !AllowsSecondGroup;
            if (isSuccessor && at < startedAt)
                Object($"Generation {roster.Generation} summed at {startedAt:0.00} s, though another group had formed at {at:0.00} s.");
        }
    }

    /// <summary>Whether these nodes are entitled to go on.</summary>
    /// <remarks>
    /// They are if they hold a majority of the latest generation that they know, and of every roster that has been put to the vote since.
    /// Any of those may have been chosen without their knowing, so no safe rule can do with less.
    /// </remarks>
    public bool MustGoOn(IReadOnlyCollection<Node> nodes)
    {
        if (nodes.Select(node => node.Machine.Roster).OfType<Roster>().MaxBy(roster => roster.Generation) is not { } known)
            return false;
        IEnumerable<Roster> later = _putToVote.Values.Where(roster => roster.Group == known.Group && roster.Generation > known.Generation);
        return later.Append(known).All(roster =>
        {
            NodeId[] here = [.. nodes.Where(node => node.Machine.Roster is null || node.Machine.Roster.Group == known.Group)
                .Select(node => node.Machine.Self).Intersect(roster.Entries.Select(entry => entry.Node))];
            int lowestPort = roster.Entries.Min(entry => entry.Node.Address.Port);
            return 2 * here.Length > roster.Size || (2 * here.Length == roster.Size && here.Any(node => node.Address.Port == lowestPort));
        });
    }
}
