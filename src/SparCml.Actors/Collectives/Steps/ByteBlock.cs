using System.Runtime.InteropServices;
using SparCml.Actors.Messages;
using SparCml.Kernels.Memory;
using SparCml.Kernels.Simd;
using SparCml.Kernels.Sums;

namespace SparCml.Actors.Collectives;

/// <summary>Bytes that are moved and never summed, kept as the chunks that they travel in. It owns them.</summary>
/// <remarks>Even an empty block has one chunk, which states its length. All chunks but the last are full, so no value spans two.</remarks>
internal sealed class ByteBlock : IDisposable
{
    private const int ChunkBytes = MessageBatch.MaxBytes;

    private readonly OwnedList<ByteChunk> _chunks = [];
    private bool _hasBegun;

    /// <summary>Those that were kept.</summary>
    public IReadOnlyList<ByteChunk> Chunks => _chunks;

    public long LengthBytes { get; private set; }

    public long FilledBytes { get; private set; }

    public bool IsComplete => _hasBegun && FilledBytes == LengthBytes;

    public static ByteBlock CopyOf<T>(ReadOnlySpan<T> values)
        where T : unmanaged
    {
        using Lease copy = BufferPool.Shared.Rent<T>(values.Length);
        values.CopyTo(copy.As<T>());
        return Over(copy);
    }

    /// <summary>Pins a caller's memory without copying it.</summary>
    public static ByteBlock Borrow<T>(ReadOnlyMemory<T> values)
        where T : unmanaged
    {
        using Lease borrowed = Lease.Borrow(values);
        return Over(borrowed);
    }

    /// <summary>Copies a chunk to the start of <paramref name="destination"/>, past the cache if it <paramref name="streams"/>.</summary>
    /// <returns>How many values it has.</returns>
    public static int Copy<T>(ByteChunk chunk, Span<T> destination, bool streams)
        where T : unmanaged
    {
        Span<T> values = chunk.Bytes.As<T>();
        if (streams)
            DenseLoop.Stream<byte>(MemoryMarshal.AsBytes(values), MemoryMarshal.AsBytes(destination[..values.Length]), Cpu.Best);
        else
            values.CopyTo(destination);
        return values.Length;
    }

    /// <summary>Counts the next content, and disposes it if it does not continue the block.</summary>
    /// <returns>The content as a chunk, which the caller still owns.</returns>
    public ByteChunk Continue(Content next)
    {
        if (next is not ByteChunk chunk || (_hasBegun && chunk.BlockBytes != LengthBytes)
            || chunk.Bytes.LengthBytes != Math.Min(ChunkBytes, chunk.BlockBytes - FilledBytes))
        {
            next.Dispose();
            throw new InvalidDataException($"A {next.GetType().Name} does not continue its block at byte {FilledBytes}.");
        }

        _hasBegun = true;
        LengthBytes = chunk.BlockBytes;
        FilledBytes += chunk.Bytes.LengthBytes;
        return chunk;
    }

    /// <summary>Takes over the chunk that was last counted, or one with the same bytes.</summary>
    public void Keep(ByteChunk chunk) => _chunks.Add(chunk);

    /// <summary>The same bytes for another owner.</summary>
    public ByteBlock Retain()
    {
        var block = new ByteBlock { _hasBegun = _hasBegun, LengthBytes = LengthBytes, FilledBytes = FilledBytes };
        foreach (ByteChunk chunk in _chunks)
            block.Keep((ByteChunk)chunk.Retain());
        return block;
    }

    /// <summary>Copies the chunks that were kept, past the cache if it <paramref name="streams"/>.</summary>
    public void CopyTo<T>(Span<T> destination, bool streams)
        where T : unmanaged
    {
        foreach (ByteChunk chunk in _chunks)
            destination = destination[Copy(chunk, destination, streams)..];
    }

    public byte[] ToArray()
    {
        byte[] bytes = GC.AllocateUninitializedArray<byte>(checked((int)LengthBytes));
        CopyTo<byte>(bytes, streams: false);
        return bytes;
    }

    public void Dispose() => _chunks.Dispose();

    private static ByteBlock Over(Lease bytes)
    {
        var block = new ByteBlock();
        while (!block.IsComplete)
        {
            long chunkBytes = Math.Min(ChunkBytes, bytes.LengthBytes - block.FilledBytes);
            block.Keep(block.Continue(new ByteChunk(bytes.LengthBytes, bytes.Retain<byte>(block.FilledBytes, chunkBytes))));
        }

        return block;
    }
}
