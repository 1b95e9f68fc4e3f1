using System.Numerics;
using SparCml.Kernels.Memory;

namespace SparCml.Actors.Transports;

/// <summary>A rank's own region for one generation, of which it hands out blocks and lends them to the other ranks of its host.</summary>
/// <remarks>
/// A block takes the lowest gap that it fits, so the same few pages serve call after call: the first touch of a page costs tens of times
/// a copy. Nobody tells the owner that a block is free. It finds that out from the block's counter, when it next looks for a gap.
/// Any thread may use it.
/// </remarks>
internal sealed class OwnRegion : IRegion, IInputRegion, IDisposable
{
    private const int LineBytes = 64;

    // No collector frees a block, so a program that never disposes its vectors leaks this much, and leaves its calls the rest.
    private const long MaxInputBytes = 64 << 20;
    private const int MaxInputBlocks = RegionView.MaxBlocks / 4;

    private readonly Lock _gate = new();
    private readonly RegionView _view;
    private readonly Stack<int> _freeCounters = new(Enumerable.Range(0, RegionView.MaxBlocks).Reverse());

    // The blocks that were in use when last looked at, by offset.
    private readonly List<RegionPlace> _blocks = [];
    private readonly HashSet<int> _countersOfInputs = [];
    private long _inputBytes;
    private bool _isDisposed;

    private OwnRegion(Segment segment) => _view = new RegionView(segment, isOwn: true);

    public SegmentName Name => _view.Segment.Name;

    /// <summary>Half of the machine's memory shared among its ranks, as a power of two from 16 MiB to 1 GiB.</summary>
    /// <remarks>Each rank maps them all, so under a limit on its addresses they share a quarter of what that leaves.</remarks>
    public static long DefaultBytes(int ranksOnMachine)
    {
        long allBytes = Math.Min(GC.GetGCMemoryInfo().TotalAvailableMemoryBytes / 2, (AddressSpace.FreeBytes ?? long.MaxValue) / 4);
        long shareBytes = allBytes / ranksOnMachine;
        return 1L << BitOperations.Log2((ulong)Math.Clamp(shareBytes, 16 << 20, 1 << 30));
    }

    /// <returns>Null if the system gives none.</returns>
    public static OwnRegion? TryCreate(long lengthBytes) =>
        lengthBytes > 0 && Segment.TryCreate(RegionView.CountersBytes + lengthBytes) is { } segment ? new OwnRegion(segment) : null;

    public bool TryRent(long lengthBytes, out Lease lease)
    {
        lease = default;
        if (lengthBytes == 0)
            return true;
        lock (_gate)
        {
            if (TryAddBlock(lengthBytes) is not { } block)
                return false;
            lease = _view.Take(block);
            return true;
        }
    }

    public bool TryRentForInput(long lengthBytes, out Lease lease)
    {
        lease = default;
        lock (_gate)
        {
            if (_isDisposed)
                return false;
            if (!HasRoomForInput(lengthBytes))
                ForgetFreeBlocks();
            if (!HasRoomForInput(lengthBytes) || TryAddBlock(lengthBytes) is not { } block)
                return false;
            _countersOfInputs.Add(block.Counter);
            _inputBytes += lengthBytes;
            lease = _view.Take(block);
            return true;
        }
    }

    public bool Holds(Lease lease) => _view.PlaceOf(lease) is not null;

    /// <summary>Counts a hold on a buffer of this region for the rank that will be told of it.</summary>
    public RegionPlace Lend(Lease buffer)
    {
        RegionPlace place = _view.PlaceOf(buffer) ?? throw new ArgumentException("It lies outside the region.", nameof(buffer));
        Interlocked.Increment(ref _view.Counter(place.Counter));
        return place;
    }

    /// <summary>Blocks that some rank still holds stay as they are. All other pages go back to the system.</summary>
    public void Dispose()
    {
        lock (_gate)
        {
            if (_isDisposed)
                return;
            _isDisposed = true;
            DiscardGaps();
            _view.Dispose();
        }
    }

    private static long EndOf(RegionPlace block) => (block.OffsetBytes + block.LengthBytes + LineBytes - 1) & -LineBytes;

    private bool HasRoomForInput(long lengthBytes) =>
        _countersOfInputs.Count < MaxInputBlocks && _inputBytes + lengthBytes <= Math.Min(MaxInputBytes, _view.Segment.LengthBytes / 4);

    /// <returns>A block with one hold counted; null if there is no room.</returns>
    private RegionPlace? TryAddBlock(long lengthBytes)
    {
        if (_isDisposed)
            return null;
        if (_freeCounters.Count == 0)
            ForgetFreeBlocks();
        if (_freeCounters.Count == 0 || FindGap(lengthBytes) is not var (position, offsetBytes))
            return null;
        var block = new RegionPlace(_freeCounters.Pop(), offsetBytes, lengthBytes);
        _blocks.Insert(position, block);
        Volatile.Write(ref _view.Counter(block.Counter), 1);
        return block;
    }

    private void DiscardGaps()
    {
        ForgetFreeBlocks();
        long gapStart = RegionView.CountersBytes;
        foreach (RegionPlace block in _blocks)
        {
            _view.Segment.Discard(gapStart, block.OffsetBytes);
            gapStart = EndOf(block);
        }

        _view.Segment.Discard(gapStart, _view.Segment.LengthBytes);
    }

    /// <returns>The gap's position among the blocks, and its offset; null if none is long enough.</returns>
    private (int Position, long OffsetBytes)? FindGap(long lengthBytes)
    {
        long gapStart = RegionView.CountersBytes;
        int position = 0;
        while (position < _blocks.Count && _blocks[position].OffsetBytes - gapStart < lengthBytes)
        {
            if (TryFree(_blocks[position]))
                _blocks.RemoveAt(position);
            else
                gapStart = EndOf(_blocks[position++]);
        }

        return lengthBytes <= _view.Segment.LengthBytes - gapStart ? (position, gapStart) : null;
    }

    private void ForgetFreeBlocks() => _blocks.RemoveAll(TryFree);

    private bool TryFree(RegionPlace block)
    {
        if (Volatile.Read(ref _view.Counter(block.Counter)) != 0)
            return false;
        _freeCounters.Push(block.Counter);
        if (_countersOfInputs.Remove(block.Counter))
            _inputBytes -= block.LengthBytes;
        return true;
    }
}
