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

    /// <summary>Wraps memory that a caller or a transport lends, and unpins it with the last lease.</summary>
    public Block(MemoryHandle pin, long capacityBytes)
    {
        _pin = pin;
        _address = (byte*)pin.Pointer;
        CapacityBytes = capacityBytes;
    }

    public long CapacityBytes { get; }

    public bool IsBorrowed => _pool is null;

    /// <summary>Whether the holder of the one lease may overwrite the contents.</summary>
    public bool IsExclusive => _pool is not null && Volatile.Read(ref _leases) == 1;

    public Span<T> Span<T>(long offsetBytes, int length)
        where T : unmanaged
    {
        var span = new Span<T>(_address + offsetBytes, length);
        GC.KeepAlive(_lines);
        return span;
    }

    public void Retain() => Interlocked.Increment(ref _leases);

    public void Release()
    {
        int left = Interlocked.Decrement(ref _leases);
        if (left < 0)
            throw new InvalidOperationException("A buffer was released more often than it was leased.");
        if (left > 0)
            return;
        if (_pool is null)
            _pin.Dispose();
        else
            _pool.Return(this);
    }

    [StructLayout(LayoutKind.Sequential, Size = LineBytes)]
    private struct Line;
}
