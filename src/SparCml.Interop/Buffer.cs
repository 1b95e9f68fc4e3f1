using System.Buffers;

namespace SparCml.Interop;

/// <summary>Values in the caller's memory, which does not move.</summary>
internal sealed unsafe class Buffer<T> : MemoryManager<T>
    where T : unmanaged
{
    private readonly T* _values;
    private readonly int _length;

    /// <param name="address">Where the caller's values begin.</param>
    /// <param name="length">How many to take.</param>
    /// <param name="skipped">How many to pass over first.</param>
    public Buffer(nint address, long length, long skipped = 0)
    {
        if (length > int.MaxValue)
            throw new ArgumentException($"This call takes up to {int.MaxValue} {typeof(T).Name} values in a buffer, not {length}.");
        if (length < 0)
            throw new ArgumentException($"A buffer cannot have {length} values.");
        if (address == 0 && length > 0)
            throw new ArgumentException($"A buffer of {length} values has no address.");
        _values = (T*)address + skipped;
        _length = (int)length;
    }

    public override Span<T> GetSpan() => new(_values, _length);

    public override MemoryHandle Pin(int elementIndex = 0) => new(_values + elementIndex);

    public override void Unpin()
    {
    }

    protected override void Dispose(bool disposing)
    {
    }
}

internal static class Buffers
{
    public static Memory<T> At<T>(nint address, long length, long skipped = 0)
        where T : unmanaged => new Buffer<T>(address, length, skipped).Memory;

    /// <summary>The blocks of a table that has an address and a length for each.</summary>
    public static Memory<byte>[] InTable(nint table, long count) =>
        [.. At<long>(table, 2 * count).ToArray().Chunk(2).Select(block => At<byte>((nint)block[0], block[1]))];

    /// <summary>Makes one call for each slab of a buffer that may be longer than a call can take.</summary>
    /// <remarks>An empty buffer gets a barrier, which keeps the ranks' calls in step and shows a rank whose buffer is not empty.</remarks>
    public static Task InSlabs<T>(Group group, nint address, long length, Func<Memory<T>, Task> call)
        where T : unmanaged
    {
        const long SlabLength = 1 << 28;
        if (length <= SlabLength)
            return length == 0 ? group.World.BarrierAsync(group.Options) : call(At<T>(address, length));
        var calls = new List<Task>();
        for (long start = 0; start < length; start += SlabLength)
            calls.Add(call(At<T>(address, Math.Min(SlabLength, length - start), start)));
        return Task.WhenAll(calls);
    }
}
