using System.Buffers;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace SparCml.Learning.Deltas;

/// <summary>A caller's bytes, of which there may be more than a span can have.</summary>
internal abstract class LongMemory
{
    public abstract long LengthBytes { get; }

    public static LongMemory Of<T>(Memory<T> values)
        where T : unmanaged => new Managed<T>(values);

    /// <summary>The range begins and ends with a whole value.</summary>
    public abstract Span<byte> Slice(long startBytes, int lengthBytes);

    /// <summary>Keeps the bytes where they are, so that addresses can be compared.</summary>
    public virtual MemoryHandle Pin() => default;

    /// <summary>Lays the parts end to end, from the start.</summary>
    public void Fill(IEnumerable<byte[]> parts)
    {
        long start = 0;
        foreach (byte[] part in parts)
        {
            part.CopyTo(Slice(start, part.Length));
            start += part.Length;
        }
    }

    private sealed class Managed<T>(Memory<T> values) : LongMemory
        where T : unmanaged
    {
        public override long LengthBytes => (long)values.Length * Unsafe.SizeOf<T>();

        public override Span<byte> Slice(long startBytes, int lengthBytes) =>
            MemoryMarshal.AsBytes(values.Span.Slice((int)(startBytes / Unsafe.SizeOf<T>()), lengthBytes / Unsafe.SizeOf<T>()));

        public override MemoryHandle Pin() => values.Pin();
    }
}
