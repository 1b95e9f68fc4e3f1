using System.Buffers;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using SparCml.Kernels.Coding;
using SparCml.Kernels.Memory;

namespace SparCml.Learning.Deltas;

/// <summary>The message that carries some blocks' changes: a <see cref="Change"/> for each, and then their codes end to end.</summary>
internal static class ChangeBatch
{
    /// <summary>Codes one block, whose number in the batch is given.</summary>
    /// <returns>The hash of the block, and the length of its code.</returns>
    public delegate (ulong Hash, int CodeBytes) Coder(int block, Span<byte> room);

    public static void Write(IBufferWriter<byte> output, int blocks, int threads, Coder code)
    {
        using Lease rooms = BufferPool.Shared.Rent<byte>((long)blocks * DeltaCodec.MaxBlockBytes);
        Span<byte> RoomOf(int block) => rooms.Bytes.Slice(block * DeltaCodec.MaxBlockBytes, DeltaCodec.MaxBlockBytes);
        var coded = new (ulong Hash, int CodeBytes)[blocks];
        TensorList.ForEach(blocks, threads, block => coded[block] = code(block, RoomOf(block)));

        int start = blocks * Unsafe.SizeOf<Change>();
        Span<byte> batch = output.GetSpan(start + coded.Sum(block => block.CodeBytes));
        Span<Change> changes = MemoryMarshal.Cast<byte, Change>(batch);
        foreach ((int block, (ulong hash, int codeBytes)) in coded.Index())
        {
            changes[block] = new Change(hash, start, codeBytes);
            RoomOf(block)[..codeBytes].CopyTo(batch[start..]);
            start += codeBytes;
        }

        output.Advance(start);
    }

    /// <param name="batch">The message.</param>
    /// <param name="block">A number in it.</param>
    /// <param name="hash">What the code should make of that block.</param>
    public static ReadOnlySpan<byte> CodeOf(ReadOnlySpan<byte> batch, int block, out ulong hash)
    {
        Change change = MemoryMarshal.Cast<byte, Change>(batch)[block];
        hash = change.Hash;
        return batch.Slice(change.CodeStart, change.CodeBytes);
    }

    private readonly record struct Change(ulong Hash, int CodeStart, int CodeBytes);
}
