namespace SparCml;

/// <summary>The stages that collectives are made of. Each message of a call belongs to one.</summary>
/// <remarks>The numbers go on the wire.</remarks>
public enum CollectivePhase
{
    /// <summary>A round of a barrier, also of the one that begins a broadcast.</summary>
    Barrier = 0,

    /// <summary>A rank beyond the largest power of two hands its input to a neighbour, or gets the result back.</summary>
    Fold = 1,

    /// <summary>Two ranks swap all that they have summed so far.</summary>
    Doubling = 2,

    /// <summary>Two ranks swap halves of their range.</summary>
    Halving = 3,

    /// <summary>Each rank sends every other the entries of that rank's range.</summary>
    Split = 4,

    /// <summary>A range's partial sum goes round the ring.</summary>
    Ring = 5,

    /// <summary>Finished ranges or blocks are shared.</summary>
    Gather = 6,

    /// <summary>The root's data goes down a tree.</summary>
    Broadcast = 7,

    /// <summary>Each rank sends every other a block of its own.</summary>
    AllToAll = 8,

    /// <summary>A group that has just formed times its links.</summary>
    Probe = 9,

    /// <summary>The ranks of a host write their sums into one result in shared memory, which all of them then read.</summary>
    Place = 10,

    /// <summary>One rank sends values to one other, which answers once it has them.</summary>
    Transfer = 11,
}
