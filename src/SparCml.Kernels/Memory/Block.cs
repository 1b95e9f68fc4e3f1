using System.Buffers;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace SparCml.Kernels.Memory;

/// <summary>Pinned memory that goes back to its pool when its last <see cref="Lease"/> is released.</summary>
/// <remarks>
/// Pooled memory is a managed array, so a span that outlives its lease may read stale values but never freed memory,
/// and a block that nobody releases is simply collected.
/// </remarks>
internal sealed unsafe class Block
{
    private const int LineBytes = 64;

    private readonly BufferPool? _pool;
    private readonly Line[]? _lines;
    private readonly byte* _address;
    private MemoryHandle _pin;
    private int _leases;

    public Block(BufferPool pool, long capacityBytes)
    {
        // Wide elements let one array hold 2^31 − 1 doubles; the spare line leaves room to align.
        _lines = GC.AllocateUninitializedArray<Line>(checked((int)(capacityBytes / LineBytes) + 1), pinned: true);
        nuint first = (nuint)Unsafe.AsPointer(ref _lines[0]);
        _address = (byte*)((first + LineBytes - 1) & ~(nuint)(LineBytes - 1));
        _pool = pool;
        CapacityBytes = capacityBytes;
        HugePages.Request((nuint)_address, capacityBytes);
    }

    /// <summary>Wraps memory that a caller lends, and unpins it with the last lease.</summary>
    public Block(MemoryHandle pin, long capacityBytes)
    {
        _pin = pin;
        _address = (byte*)pin.Pointer;
        CapacityBytes = capacityBytes;
    }

    /// <summary>Wraps memory that processes share, and disposes the hold with the last lease.</summary>
    public Block(ISharedHold hold, byte* address, long capacityBytes)
    {
        Hold = hold;
        _address = address;
        CapacityBytes = capacityBytes;
    }

    public long CapacityBytes { get; }

    /// <summary>Null unless processes share the memory.</summary>
    public ISharedHold? Hold { get; }

    /// <summary>Whether it is a caller's memory, which must not be referred to once its call has ended.</summary>
    public bool IsBorrowed => _pool is null && Hold is null;

    /// <summary>Whether the holder of the one lease may overwrite the contents.</summary>
    public bool IsExclusive => Volatile.Read(ref _leases) == 1 && (_pool is not null || Hold is { IsExclusive: true });

    public Span<T> Span<T>(long offsetBytes, int length)
        where T : unmanaged
    {
        Invariants.Assert(_leases > 0, "a buffer is used only while it is leased.");
        var span = new Span<T>(_address + offsetBytes, length);
        GC.KeepAlive(_lines);
        return span;
    }

    /// <summary>Counts the first lease, of a block that is new or fresh from its pool.</summary>
    public void Claim() => Invariants.Assert(Interlocked.Increment(ref _leases) == 1, "a buffer is rented by one owner at a time.");

    /// <summary>Counts a further lease.</summary>
    public void Retain() => Invariants.Assert(Interlocked.Increment(ref _leases) > 1, "only a buffer that is leased can be retained.");

    public void Release()
    {
        int left = Interlocked.Decrement(ref _leases);
        Invariants.Assert(left >= 0, "a buffer is released once for each lease.");
        if (left > 0)
            return;
        if (_pool is not null)
            _pool.Return(this);
        else if (Hold is not null)
            Hold.Dispose();
        else
            _pin.Dispose();
    }

    [StructLayout(LayoutKind.Sequential, Size = LineBytes)]
    private struct Line;
}
