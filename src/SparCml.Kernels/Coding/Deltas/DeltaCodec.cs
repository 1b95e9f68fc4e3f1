using System.Numerics.Tensors;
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
    public static int Encode(ReadOnlySpan<byte> old, ReadOnlySpan<byte> next, int valueBytes, Span<byte> code, SimdLevel level)
    {
        Check(old.Length, valueBytes);
        Invariants.Assert(next.Length == old.Length && code.Length == old.Length, "both blocks and their code's room are equally long.");
        int length = valueBytes switch
        {
            1 => SparseDelta<byte>.Encode(old, next, code, level),
            2 => SparseDelta<ushort>.Encode(old, next, code, level),
            4 => SparseDelta<uint>.Encode(old, next, code, level),
            _ => SparseDelta<ulong>.Encode(old, next, code, level),
        };
        if (length == code.Length)
            TensorPrimitives.Xor(old, next, code);
        return length;
    }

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

    private static void Check(int blockBytes, int valueBytes) => Invariants.Assert(
        valueBytes is 1 or 2 or 4 or 8 && blockBytes <= MaxBlockBytes && blockBytes % valueBytes == 0, "a block is of whole values.");
}
