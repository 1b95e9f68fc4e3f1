namespace SparCml.Actors.Collectives;

/// <summary>Which of a group's ranks share a host. Hosts count in the order of their first ranks, and list their own in order.</summary>
internal sealed class HostLayout
{
    /// <summary>The rank within a host that speaks for it, and holds its result.</summary>
    public const int Head = 0;

    private readonly Group _group;
    private readonly int[][] _ranks;

    public HostLayout(Group group)
    {
        _group = group;
        _ranks = [.. Enumerable.Range(0, group.Size).GroupBy(rank => group.Machines[group.Members[rank]]).Select(host => host.ToArray())];
        OwnHost = HostOf(group.Rank);
        Local = group.Among(_ranks[OwnHost]);
        MostRanks = _ranks.Max(host => host.Length);
        KeepsRankOrder = Array.TrueForAll(_ranks, host => host[^1] - host[0] == host.Length - 1);
    }

    public int Count => _ranks.Length;

    public int OwnHost { get; }

    /// <summary>The ranks of this rank's host.</summary>
    public Group Local { get; }

    /// <summary>The ranks of the fullest host.</summary>
    public int MostRanks { get; }

    /// <summary>Whether each host has consecutive ranks, so that summing hosts first swaps no operands.</summary>
    public bool KeepsRankOrder { get; }

    public int[] RanksOf(int host) => _ranks[host];

    /// <summary>The ranks of a host, and then those of each host after it, cyclically.</summary>
    public int[][] RanksFrom(int firstHost) => [.. _ranks[firstHost..], .. _ranks[..firstHost]];

    public int HostOf(int rank) => Array.FindIndex(_ranks, host => _group.AreNear(host[0], rank));

    /// <summary>The rank that sums a slice on a host. A host's ranks take the slices in turn, however many it has.</summary>
    public int OwnerOf(int slice, int host) => _ranks[host][slice % _ranks[host].Length];

    /// <summary>The owners of a slice, by host. This rank is one of them.</summary>
    public Group OwnersOf(int slice) => _group.Among([.. Enumerable.Range(0, Count).Select(host => OwnerOf(slice, host))]);
}
