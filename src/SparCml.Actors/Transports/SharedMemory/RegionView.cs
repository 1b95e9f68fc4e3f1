using System.Runtime.InteropServices;
using SparCml.Kernels.Memory;

namespace SparCml.Actors.Transports;

/// <summary>Where a buffer lies in its sender's region.</summary>
/// <param name="Counter">The counter of the block that it is in.</param>
/// <param name="OffsetBytes">From the start of the region.</param>
/// <param name="LengthBytes">Above 0.</param>
[StructLayout(LayoutKind.Sequential, Pack = 1)]
internal readonly record struct RegionPlace(int Counter, long OffsetBytes, long LengthBytes);

/// <summary>One rank's region, as this process maps it. It stays mapped until it is disposed and its last lease is, too.</summary>
/// <remarks>
/// A region begins with a counter for each block that is in use, which counts the block's holds in all processes. Only the region's owner
/// raises one, and only while it has a hold itself or the block is free. So a count of 0 is final, until the owner reuses the block.
/// </remarks>
/// <param name="segment">Taken over.</param>
/// <param name="isOwn">Whether the region is this rank's.</param>
internal sealed unsafe class RegionView(Segment segment, bool isOwn) : IDisposable
{
    public const int MaxBlocks = 4096;
    public const int CountersBytes = MaxBlocks * sizeof(int);

    // Whoever opened it, and each hold of this process.
    private int _users = 1;
    private int _isDisposed;

    public Segment Segment => segment;

    public bool IsOwn => isOwn;

    /// <returns>Null if this process cannot map it.</returns>
    public static RegionView? TryOpen(SegmentName name)
    {
        Segment? opened = Segment.TryOpen(name);
        if (opened is { LengthBytes: > CountersBytes })
            return new RegionView(opened, isOwn: false);
        opened?.Dispose();
        return null;
    }

    public ref int Counter(int number) => ref ((int*)segment.Address)[number];

    /// <summary>Takes over a hold that the region's owner has counted for this process.</summary>
    /// <exception cref="InvalidDataException">There is no such buffer.</exception>
    public Lease Take(RegionPlace place)
    {
        bool isInside = place.OffsetBytes >= CountersBytes && place.LengthBytes > 0
            && place.LengthBytes <= segment.LengthBytes - place.OffsetBytes;
        if (!isInside || (uint)place.Counter >= MaxBlocks || Volatile.Read(ref Counter(place.Counter)) <= 0)
            throw new InvalidDataException("A frame names a place in shared memory that holds no payload.");
        Interlocked.Increment(ref _users);
        return new Lease(new Block(new Hold(this, place), segment.Address + place.OffsetBytes, place.LengthBytes), place.LengthBytes);
    }

    /// <returns>Null unless the buffer lies in this view.</returns>
    public RegionPlace? PlaceOf(Lease buffer) =>
        buffer.Hold is Hold hold && hold.View == this
            ? new RegionPlace(hold.Place.Counter, hold.Place.OffsetBytes + buffer.OffsetBytes, buffer.LengthBytes)
            : null;

    public void Dispose()
    {
        if (Interlocked.Exchange(ref _isDisposed, 1) == 0)
            RemoveUser();
    }

    private void RemoveUser()
    {
        if (Interlocked.Decrement(ref _users) == 0)
            segment.Dispose();
    }

    /// <remarks>It has no finalizer: a span does not keep it alive, and the block must not be reused under one.</remarks>
    private sealed class Hold(RegionView view, RegionPlace place) : ISharedHold
    {
        public RegionView View => view;

        public RegionPlace Place => place;

        public bool IsExclusive => view.IsOwn && Volatile.Read(ref view.Counter(place.Counter)) == 1;

        public void Dispose()
        {
            Interlocked.Decrement(ref view.Counter(place.Counter));
            view.RemoveUser();
        }
    }
}
