namespace SparCml.Kernels.Memory;

/// <summary>Memory that one rank hands out, and that the other ranks of its host can reach without a copy.</summary>
/// <remarks>Any thread of any of those ranks may dispose a lease.</remarks>
internal interface IRegion
{
    /// <summary>Rents uninitialized room.</summary>
    /// <returns>False if the region is short of it.</returns>
    bool TryRent(long lengthBytes, out Lease lease);

    /// <summary>Whether a buffer lies in this region, so that a message only has to say where.</summary>
    bool Holds(Lease lease);
}

/// <summary>One process's hold on a block that several processes may map. The block is not reused until all holds are disposed.</summary>
internal interface ISharedHold : IDisposable
{
    /// <summary>Whether the block is this rank's own, and this is its only hold in any process.</summary>
    bool IsExclusive { get; }
}
