using System.IO.Hashing;
using SparCml.Kernels.Coding;

namespace SparCml.Learning.Deltas;

/// <summary>One tensor of some <see cref="Weights"/>.</summary>
/// <param name="Name">Its key.</param>
/// <param name="Form">Its type and shape, as in <c>bfloat16 [4, 3]</c>.</param>
/// <param name="ValueBytes">The width in which its changes are coded.</param>
/// <param name="Memory">Its values.</param>
internal sealed record NamedTensor(string Name, string Form, int ValueBytes, LongMemory Memory)
{
    public int BlockCount => checked((int)((Memory.LengthBytes + DeltaCodec.MaxBlockBytes - 1) / DeltaCodec.MaxBlockBytes));

    public Span<byte> Block(int number)
    {
        long start = (long)number * DeltaCodec.MaxBlockBytes;
        return Memory.Slice(start, (int)Math.Min(DeltaCodec.MaxBlockBytes, Memory.LengthBytes - start));
    }

    public ulong HashOfBlock(int number) => XxHash3.HashToUInt64(Block(number));
}

/// <summary>A block, by the number of its tensor and its own number in that.</summary>
internal readonly record struct BlockId(int Tensor, int Number);
