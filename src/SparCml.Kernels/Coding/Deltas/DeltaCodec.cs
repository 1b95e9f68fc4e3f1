using System.Numerics;
using System.Numerics.Tensors;
using System.Runtime.InteropServices;
using SparCml.Kernels.Memory;
using SparCml.Kernels.Simd;

namespace SparCml.Kernels.Coding;

/// <summary>Codes how one block of values differs from its old self, exactly and whatever the values mean.</summary>
/// <remarks>
/// A block with no change has an empty code. One as long as its block is the xor of the two. Any other is a <see cref="SparseDelta{T}"/>.
/// Decoding needs no old value, so a code can be taken back as well as applied.
/// </remarks>
internal static class DeltaCodec
{
    /// <summary>The old block and the new one together stay in a core's own cache while they are coded and hashed.</summary>
    public const int MaxBlockBytes = 1 << 17;

    /// <param name="old">The block before.</param>
    /// <param name="next">The block after.</param>
    /// <param name="valueBytes">1, 2, 4 or 8.</param>
    /// <param name="code">As long as the block.</param>
    /// <param name="level">Every level gives the same code.</param>
    /// <returns>The code's length.</returns>
    public static int Encode(ReadOnlySpan<byte> old, ReadOnlySpan<byte> next, int valueBytes, Span<byte> code, SimdLevel level) =>
        Encode(old, next, updated: [], valueBytes, code, level);

    /// <summary>Encodes, and makes the old block the new one on the way.</summary>
    public static int EncodeAndUpdate(Span<byte> old, ReadOnlySpan<byte> next, int valueBytes, Span<byte> code, SimdLevel level) =>
        Encode(old, next, updated: old, valueBytes, code, level);

    /// <summary>Makes the old block the new one or, <paramref name="backwards"/>, the new one the old.</summary>
    /// <returns>False if the code is malformed. The block is then unchanged.</returns>
    public static bool TryApply(ReadOnlySpan<byte> code, Span<byte> block, int valueBytes, bool backwards = false)
    {
        Check(block.Length, valueBytes);
        if (code.IsEmpty || code.Length > block.Length)
            return code.IsEmpty;
        if (code.Length == block.Length)
        {
            TensorPrimitives.Xor(block, code, block);
            return true;
        }

        return valueBytes switch
        {
            1 => SparseDelta<byte>.TryApply(code, block, backwards),
            2 => SparseDelta<ushort>.TryApply(code, block, backwards),
            4 => SparseDelta<uint>.TryApply(code, block, backwards),
            _ => SparseDelta<ulong>.TryApply(code, block, backwards),
        };
    }

    private static int Encode(
        ReadOnlySpan<byte> old, ReadOnlySpan<byte> next, Span<byte> updated, int valueBytes, Span<byte> code, SimdLevel level)
    {
        Check(old.Length, valueBytes);
        Invariants.Assert(code.Length == old.Length, "a code has the room of its block.");
        return valueBytes switch
        {
            1 => Encode<byte>(old, next, updated, code, level),
            2 => Encode<ushort>(old, next, updated, code, level),
            4 => Encode<uint>(old, next, updated, code, level),
            _ => Encode<ulong>(old, next, updated, code, level),
        };
    }

    private static int Encode<T>(ReadOnlySpan<byte> old, ReadOnlySpan<byte> next, Span<byte> updated, Span<byte> code, SimdLevel level)
        where T : unmanaged, IBinaryInteger<T>
    {
        ReadOnlySpan<T> values = MemoryMarshal.Cast<byte, T>(next);
        using Lease placeRoom = BufferPool.Shared.Rent<int>(values.Length + ChangeScan.Slack);
        using Lease stepRoom = BufferPool.Shared.Rent<T>(values.Length);
        int count = ChangeScan.Run(
            MemoryMarshal.Cast<byte, T>(old), values, MemoryMarshal.Cast<byte, T>(updated), placeRoom.As<int>(), stepRoom.As<T>(), level);
        if (count == 0)
            return 0;

        ReadOnlySpan<int> places = placeRoom.As<int>()[..count];
        ReadOnlySpan<T> steps = stepRoom.As<T>()[..count];
        if (SparseDelta<T>.TryEncode(places, steps, values.Length, code) is { } length)
            return length;

        // The old values may be gone by now, but the steps tell them.
        Span<T> xors = MemoryMarshal.Cast<byte, T>(code);
        xors.Clear();
        for (int change = 0; change < count; change++)
        {
            T value = values[places[change]];
            xors[places[change]] = value ^ (value - steps[change]);
        }

        return code.Length;
    }

    private static void Check(int blockBytes, int valueBytes) => Invariants.Assert(
        valueBytes is 1 or 2 or 4 or 8 && blockBytes <= MaxBlockBytes && blockBytes % valueBytes == 0, "a block is of whole values.");
}
