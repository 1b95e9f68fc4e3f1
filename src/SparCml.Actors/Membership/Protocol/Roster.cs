using MessagePack;

namespace SparCml.Actors.Membership;

/// <summary>Where a node's control port is.</summary>
[MessagePackObject]
internal readonly record struct NodeAddress([property: Key(0)] string Host, [property: Key(1)] int Port)
{
    /// <summary>By host and then by port, as a cluster orders its members.</summary>
    public static Comparer<NodeAddress> Order { get; } = Comparer<NodeAddress>.Create((first, second) =>
        string.CompareOrdinal(first.Host, second.Host) is not 0 and var byHost ? byHost : first.Port.CompareTo(second.Port));

    public override string ToString() => $"{Host}:{Port}";
}

/// <summary>One join of one node. A node that is restarted, or that joins again, has a new random incarnation.</summary>
[MessagePackObject]
internal readonly record struct NodeId(
    [property: Key(0)] NodeAddress Address,
    [property: Key(1)] long Incarnation)
{
    public override string ToString() => $"{Address}#{Incarnation:x}";
}

/// <summary>An anonymous file, by its process, its descriptor there, and its random id.</summary>
[MessagePackObject]
internal readonly record struct TestamentName(
    [property: Key(0)] int Process,
    [property: Key(1)] int Descriptor,
    [property: Key(2)] Guid Id);

/// <summary>One node's place in a roster.</summary>
/// <param name="Node">The node.</param>
/// <param name="DataPort">Its data port, on the host of its address.</param>
/// <param name="Machine">The same for nodes on one machine.</param>
/// <param name="FailureTimeout">How long it lets a peer be silent.</param>
/// <param name="Progress">What a survivor passed to the regroup; null for a newcomer.</param>
[MessagePackObject]
internal sealed record RosterEntry(
    [property: Key(0)] NodeId Node,
    [property: Key(1)] int DataPort,
    [property: Key(2)] string Machine,
    [property: Key(3)] TimeSpan FailureTimeout,
    [property: Key(4)] long? Progress = null)
{
    [Key(5)]
    public ProcessorAllowance Processors { get; init; }

    /// <summary>Where other processes on its machine find its testament; the default if it keeps none.</summary>
    [Key(6)]
    public TestamentName Testament { get; init; }
}

/// <summary>A generation of a group, proposed or chosen: its nodes by rank.</summary>
[MessagePackObject]
internal sealed class Roster
{
    [IgnoreMember]
    private readonly Dictionary<NodeAddress, int> _ranks;

    public Roster(Guid id, Guid group, int generation, RosterEntry[] entries)
    {
        Id = id;
        Group = group;
        Generation = generation;
        Entries = entries;
        _ranks = entries.Index().ToDictionary(entry => entry.Item.Node.Address, entry => entry.Index);
    }

    /// <summary>Random for each proposal. It opens the nodes' data ports to each other.</summary>
    [Key(0)]
    public Guid Id { get; }

    /// <summary>Random for each group, and the same in all its generations.</summary>
    [Key(1)]
    public Guid Group { get; }

    /// <summary>From 1.</summary>
    [Key(2)]
    public int Generation { get; }

    /// <summary>By rank.</summary>
    [Key(3)]
    public RosterEntry[] Entries { get; }

    [IgnoreMember]
    public int Size => Entries.Length;

    [IgnoreMember]
    public TimeSpan ShortestFailureTimeout => Entries.Min(entry => entry.FailureTimeout);

    /// <returns>−1 if the node has no rank.</returns>
    public int RankOf(NodeId node) => RankAt(node.Address) is >= 0 and var rank && Entries[rank].Node == node ? rank : -1;

    /// <returns>The rank of whichever incarnation is listed at that address, or −1.</returns>
    public int RankAt(NodeAddress address) => _ranks.GetValueOrDefault(address, -1);
}
