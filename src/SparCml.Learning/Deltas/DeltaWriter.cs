using SparCml.Kernels.Coding;
using SparCml.Kernels.Memory;
using SparCml.Kernels.Simd;

namespace SparCml.Learning.Deltas;

/// <summary>Creates a delta.</summary>
internal static class DeltaWriter
{
    /// <returns>Its bytes, as parts to lay end to end.</returns>
    public static List<byte[]> Create(NamedTensor[] old, NamedTensor[] next, int threads)
    {
        if (TensorList.Difference("the old model", old.Layout(), "the new one", next.Layout()) is { } difference)
            throw new ArgumentException($"A delta needs the same names, types and shapes, but {difference}.");

        // A tensor that is tied to another in both models is not read again.
        int[] oldTies = old.Ties(isWritten: false);
        int[] ties = [.. next.Ties(isWritten: false).Select((first, tensor) => oldTies[first] == oldTies[tensor] ? first : tensor)];
        BlockId[] blocks = old.Blocks(tensor => ties[tensor] == tensor);
        CodedBlock[][] coded = [.. old.Select((tensor, number) => new CodedBlock[ties[number] == number ? tensor.BlockCount : 0])];
        TensorList.ForEach(blocks.Length, threads, at =>
        {
            (int tensor, int number) = blocks[at];
            coded[tensor][number] = Code(old[tensor], next[tensor], number);
        });

        List<DeltaEntry> entries = [];
        List<byte[]> codes = [];
        Dictionary<(string Form, ulong Base, ulong Result), int> firstAlike = [];
        foreach ((int number, NamedTensor tensor) in old.Index())
        {
            CodedBlock[] its = coded[ties[number]];
            ulong baseHash = DeltaEntry.HashOf(Array.ConvertAll(its, block => block.BaseHash));
            ulong resultHash = DeltaEntry.HashOf(Array.ConvertAll(its, block => block.ResultHash));
            firstAlike.TryAdd((tensor.Form, baseHash, resultHash), number);
            int codedAt = firstAlike[(tensor.Form, baseHash, resultHash)];
            byte[][] ownCodes = codedAt == number ? Array.ConvertAll(its, block => block.Code) : [];
            entries.Add(new DeltaEntry(tensor.Name, tensor.Form, baseHash, resultHash, codedAt, [.. ownCodes.Select(code => code.Length)]));
            codes.AddRange(ownCodes);
        }

        return DeltaFrame.Write(entries, codes);
    }

    /// <summary>The hashes come last, when both blocks are in the cache.</summary>
    private static CodedBlock Code(NamedTensor old, NamedTensor next, int number)
    {
        using Lease room = BufferPool.Shared.Rent<byte>(old.Block(number).Length);
        int length = DeltaCodec.Encode(old.Block(number), next.Block(number), old.ValueBytes, room.Bytes, Cpu.Best);
        ulong resultHash = next.HashOfBlock(number);
        return new CodedBlock(room.Bytes[..length].ToArray(), length == 0 ? resultHash : old.HashOfBlock(number), resultHash);
    }

    private readonly record struct CodedBlock(byte[] Code, ulong BaseHash, ulong ResultHash);
}
