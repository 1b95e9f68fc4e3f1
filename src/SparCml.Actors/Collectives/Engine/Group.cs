using SparCml.Kernels.Coding;
using SparCml.Kernels.Sums;

namespace SparCml.Actors.Collectives;

/// <summary>The ranks that a call runs among: the whole group, or a sub-group.</summary>
/// <param name="Context">Keeps this group's calls apart from those of others; 0 for the whole group.</param>
/// <param name="Members">Each member's rank in the whole group.</param>
/// <param name="Rank">This rank's place among the members.</param>
/// <param name="Machines">For each rank of the whole group, a number that those on one machine share.</param>
internal sealed record Group(long Context, int[] Members, int Rank, int[] Machines)
{
    private readonly bool _isWholeOnOneMachine = Array.TrueForAll(Machines, machine => machine == Machines[0]);
    private bool? _isTiered;

    /// <summary>What the caller named a sub-group, for errors.</summary>
    public string Name { get; private init; } = "";

    public int Size => Members.Length;

    public int Self => Members[Rank];

    public IEnumerable<int> Others => Members.Where(member => member != Self);

    public bool IsOnOneMachine { get; } = Array.TrueForAll(Members, member => Machines[member] == Machines[Members[0]]);

    public HostLayout Hosts => field ??= new HostLayout(this);

    /// <summary>Whether the group spans machines, and some of them hold several of its ranks.</summary>
    public bool IsTiered => _isTiered ??= !IsOnOneMachine && Members.DistinctBy(member => Machines[member]).Count() < Size;

    public static Group Whole(int rank, int[] machines) => new(0, [.. Enumerable.Range(0, machines.Length)], rank, machines);

    /// <summary>The sub-group of some members, whose context follows from them and from the name.</summary>
    public Group Subset(int[] ranks, string name)
    {
        if (!ranks.Contains(Rank) || ranks.Distinct().Count() < ranks.Length || !Array.TrueForAll(ranks, rank => rank >= 0 && rank < Size))
        {
            throw new ArgumentException(
                $"A sub-group lists different ranks from 0 to {Size - 1}, with this rank, {Rank}; not {Faults.Ranks(ranks)}.",
                nameof(ranks));
        }

        // The negative count keeps the context apart from the stream of any call's name.
        IEnumerable<int> identity = [-ranks.Length, .. ranks, .. name];
        ulong context = identity.Aggregate((ulong)Context, (hash, part) => Hashing.Mix(hash, (ulong)part));
        return new Group((long)context, [.. ranks.Select(rank => Members[rank])], Array.IndexOf(ranks, Rank), Machines) { Name = name };
    }

    /// <summary>Some members, this rank among them, for a strand of this group's calls.</summary>
    public Group Among(int[] ranks) => new(Context, Array.ConvertAll(ranks, rank => Members[rank]), Array.IndexOf(ranks, Rank), Machines);

    /// <summary>The two ranks of a send, given as in the whole group. This rank is one of them, and the sender is the first.</summary>
    public Group Between(int sender, int receiver)
    {
        // The zero keeps the context apart from that of any sub-group.
        ulong context = Hashing.Mix(Hashing.Mix(Hashing.Mix((ulong)Context, 0), (ulong)sender), (ulong)receiver);
        return new Group((long)context, [sender, receiver], Rank: Self == sender ? 0 : 1, Machines);
    }

    public bool AreNear(int rank, int other) => Machines[Members[rank]] == Machines[Members[other]];

    /// <summary>Whether a rank of the whole group is reached by the link between machines, or by the only kind that there is.</summary>
    public bool IsOverSlowestLink(int member) => _isWholeOnOneMachine || Machines[member] != Machines[Self];

    /// <summary>Whether each subtree of the rank tree with so many leaves lies within one machine.</summary>
    public bool AreSubtreesNear(int leaves)
    {
        var tree = new RankTree(Size);
        return IsOnOneMachine || Enumerable.Range(0, Size).All(rank => AreNear(rank, tree.FirstRankOf(tree.LeafOf(rank) & -leaves)));
    }
}
