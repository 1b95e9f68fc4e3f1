using System.Buffers;
using System.Runtime.CompilerServices;

namespace SparCml.Tests.Support;

/// <summary>A caller's values that know whether the library still holds their address.</summary>
internal sealed unsafe class WatchedMemory : MemoryManager<float>
{
    private int _pins;

    public WatchedMemory(int length, float value)
    {
        Values = GC.AllocateUninitializedArray<float>(length, pinned: true);
        Array.Fill(Values, value);
    }

    public float[] Values { get; }

    public bool IsPinned => Volatile.Read(ref _pins) > 0;

    public override Span<float> GetSpan() => Values;

    public override MemoryHandle Pin(int elementIndex = 0)
    {
        Interlocked.Increment(ref _pins);
        return new MemoryHandle(Unsafe.AsPointer(ref Values[elementIndex]), default, this);
    }

    public override void Unpin() => Interlocked.Decrement(ref _pins);

    protected override void Dispose(bool disposing)
    {
    }
}
