using System.Runtime.CompilerServices;

namespace SparCml.Kernels.Memory;

/// <summary>A region that also takes the vectors which its rank's program creates. Any thread may use it.</summary>
internal interface IInputRegion
{
    /// <summary>Rents uninitialized room.</summary>
    /// <returns>False if the region is short, or the program's vectors have taken up their share of it.</returns>
    bool TryRentForInput(long lengthBytes, out Lease lease);
}

/// <summary>Where a program's vectors are created: if it can be, in its rank's region, from which a call lends them with no copy.</summary>
/// <remarks>A vector is created without naming a rank. So the region is used only while the process has exactly one.</remarks>
internal static class InputMemory
{
    // Copying less than this takes a microsecond or two, which is not worth one of the region's few thousand blocks.
    private const int MinSharedBytes = 16 << 10;

    private static readonly List<IInputRegion> s_regions = [];
    private static volatile IInputRegion? s_only;

    public static void Add(IInputRegion region)
    {
        lock (s_regions)
        {
            s_regions.Add(region);
            s_only = s_regions is [var only] ? only : null;
        }
    }

    public static void Remove(IInputRegion region)
    {
        lock (s_regions)
        {
            s_regions.Remove(region);
            s_only = s_regions is [var only] ? only : null;
        }
    }

    /// <summary>Rents uninitialized room for <paramref name="count"/> elements, from the pool if the region does not take them.</summary>
    public static Lease Rent<T>(long count, BufferPool pool)
        where T : unmanaged
    {
        long lengthBytes = count * Unsafe.SizeOf<T>();
        if (lengthBytes >= MinSharedBytes && s_only is { } region && region.TryRentForInput(lengthBytes, out Lease shared))
            return shared;
        return pool.Rent<T>(count);
    }
}
