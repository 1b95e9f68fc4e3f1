using SparCml.Kernels.Coding;
using SparCml.Kernels.Memory;

namespace SparCml.Learning.Deltas;

/// <summary>A source's copy of what it has last sent.</summary>
/// <remarks>
/// Large tensors lie in pinned slabs on huge pages. Among the large objects, the copy would make the collector let as much garbage pile up.
/// </remarks>
internal sealed class SentWeights(int tensorCount)
{
    private const int BlocksOfSlab = 1024;
    private const long SlabBytes = (long)BlocksOfSlab * DeltaCodec.MaxBlockBytes;

    private readonly byte[][]?[] _slabs = new byte[][]?[tensorCount];

    /// <summary>Copies each of those tensors that it has no copy of, such as one that was tied to another until now.</summary>
    public void AddMissing(NamedTensor[] tensors, int[] ties)
    {
        foreach ((int number, NamedTensor tensor) in tensors.Index().Where(each => ties[each.Index] == each.Index))
            _slabs[number] ??= CopyOf(tensor.Memory);
    }

    public Span<byte> Block(BlockId block)
    {
        (int slab, int inSlab) = Math.DivRem(block.Number, BlocksOfSlab);
        Span<byte> rest = _slabs[block.Tensor]![slab].AsSpan(inSlab * DeltaCodec.MaxBlockBytes);
        return rest[..Math.Min(rest.Length, DeltaCodec.MaxBlockBytes)];
    }

    private static byte[][] CopyOf(LongMemory values)
    {
        List<byte[]> slabs = [];
        for (long start = 0; start < values.LengthBytes; start += SlabBytes)
        {
            Span<byte> part = values.Slice(start, (int)Math.Min(SlabBytes, values.LengthBytes - start));
            slabs.Add(HugePages.Array<byte>(part.Length));
            part.CopyTo(slabs[^1]);
        }

        return [.. slabs];
    }
}
