namespace SparCml.Kernels.Memory;

/// <summary>The region of ranks that live in one process, where any pooled buffer is within the reach of all.</summary>
/// <param name="pool">Holds the buffers.</param>
/// <param name="largestBytes">It counts as short of any room that is larger.</param>
internal sealed class PoolRegion(BufferPool pool, long largestBytes = long.MaxValue) : IRegion
{
    public bool TryRent(long lengthBytes, out Lease lease)
    {
        bool fits = lengthBytes <= largestBytes;
        lease = fits ? pool.Rent<byte>(lengthBytes) : default;
        return fits;
    }

    public bool Holds(Lease lease) => !lease.IsBorrowed;
}
