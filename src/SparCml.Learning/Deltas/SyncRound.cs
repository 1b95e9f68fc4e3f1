using System.Buffers;
using SparCml.Kernels.Coding;
using SparCml.Kernels.Simd;
using SparCml.Learning.Common;

namespace SparCml.Learning.Deltas;

/// <summary>One broadcast of weights: first every block's change to all ranks, and then whole blocks to those that lack them.</summary>
/// <remarks>
/// Each change comes with the hash of the block that it should give. A receiver that gets another takes the change back, and lacks that
/// block unless it turns out to have it already. So nothing is assumed of what a receiver holds, and a round may be cut short anywhere.
/// </remarks>
/// <param name="calls">The group.</param>
/// <param name="plan">What the ranks have agreed on.</param>
/// <param name="tensors">This rank's.</param>
/// <param name="ties">Theirs.</param>
/// <param name="sent">Null on a receiver.</param>
/// <param name="threads">How many share the coding.</param>
internal sealed class SyncRound(SyncCalls calls, SyncPlan plan, NamedTensor[] tensors, int[] ties, SentWeights? sent, int threads)
{
    // 16 MiB of weights. Coding a batch drives the collectives' own code out of the caches, so each call costs about a millisecond.
    private const int BlocksOfBatch = 128;

    private readonly BlockId[] _blocks = tensors.Blocks(tensor => plan.SourceTies[tensor] == tensor);
    private readonly ulong[][] _hashes = Array.ConvertAll(tensors, tensor => new ulong[tensor.BlockCount]);
    private readonly List<int> _lacking = [];

    // By the first of this rank's tied tensors, the one of them whose blocks it applies.
    private readonly Dictionary<int, int> _writers = Enumerable.Range(0, tensors.Length)
        .Where(tensor => plan.SourceTies[tensor] == tensor).DistinctBy(tensor => ties[tensor]).ToDictionary(tensor => ties[tensor]);

    private int Rank => calls.World.Rank;

    public void Run()
    {
        calls.Stream(Enumerable.Range(0, _blocks.Length).Chunk(BlocksOfBatch), plan.Source, CodeChanges, ApplyChanges);
        SendWholeBlocks();
        if (Rank != plan.Source)
            SettleTies();
    }

    private void CodeChanges(int[] batch, IBufferWriter<byte> output) =>
        ChangeBatch.Write(output, batch.Length, threads, (at, room) => Code(_blocks[batch[at]], room));

    /// <summary>The hash comes last, when the block is in the cache.</summary>
    private (ulong Hash, int CodeBytes) Code(BlockId id, Span<byte> room)
    {
        NamedTensor tensor = tensors[id.Tensor];
        Span<byte> block = tensor.Block(id.Number);
        int codeBytes = DeltaCodec.EncodeAndUpdate(sent!.Block(id), block, tensor.ValueBytes, room[..block.Length], Cpu.Best);
        return (tensor.HashOfBlock(id.Number), codeBytes);
    }

    private void ApplyChanges(int[] batch, ReadOnlyMemory<byte> changes)
    {
        bool[] isRight = new bool[batch.Length];
        TensorList.ForEach(batch.Length, threads, at =>
        {
            ReadOnlySpan<byte> code = ChangeBatch.CodeOf(changes.Span, at, out ulong hash);
            isRight[at] = TryApply(_blocks[batch[at]], code, hash);
        });
        _lacking.AddRange(batch.Where((_, at) => !isRight[at]));
    }

    /// <returns>False if the block has to come whole. It is then as it was.</returns>
    private bool TryApply(BlockId block, ReadOnlySpan<byte> code, ulong hash)
    {
        _hashes[block.Tensor][block.Number] = hash;
        if (_writers[ties[block.Tensor]] != block.Tensor)
            return true;
        NamedTensor tensor = tensors[block.Tensor];
        bool isChanged = code.Length > 0 && DeltaCodec.TryApply(code, tensor.Block(block.Number), tensor.ValueBytes);
        if (tensor.HashOfBlock(block.Number) == hash)
            return true;
        return isChanged && DeltaCodec.TryApply(code, tensor.Block(block.Number), tensor.ValueBytes, backwards: true)
            && tensor.HashOfBlock(block.Number) == hash;
    }

    /// <summary>The ranks that lack a block form a sub-group with the source, so no other gets it, and no host gets it twice.</summary>
    private void SendWholeBlocks()
    {
        List<int[]> lackingByRank = calls.Exchange(writer => writer.WriteArray<int>([.. _lacking]), reader => reader.ReadArray<int>());
        var needs = lackingByRank.SelectMany((blocks, rank) => blocks.Select(block => (Block: block, Rank: rank)))
            .GroupBy(need => need.Block, need => need.Rank)
            .GroupBy(ranks => string.Join(' ', ranks), (_, alike) => (Ranks: alike.First(), Blocks: alike.Select(ranks => ranks.Key)));
        foreach ((IEnumerable<int> ranks, IEnumerable<int> blocks) in needs.Where(need => Rank == plan.Source || need.Ranks.Contains(Rank)))
        {
            SyncCalls among = calls with { World = calls.World.CreateSubGroup([plan.Source, .. ranks], "weights") };
            among.Stream(blocks.Select(block => _blocks[block]).Chunk(BlocksOfBatch), root: 0, JoinBlocks, PlaceBlocks);
        }
    }

    private void JoinBlocks(BlockId[] batch, IBufferWriter<byte> output)
    {
        foreach (BlockId block in batch)
            output.Write(sent!.Block(block));
    }

    private void PlaceBlocks(BlockId[] batch, ReadOnlyMemory<byte> joined)
    {
        ReadOnlySpan<byte> rest = joined.Span;
        foreach ((int tensor, int number) in batch)
        {
            Span<byte> block = tensors[tensor].Block(number);
            rest[..block.Length].CopyTo(block);
            rest = rest[block.Length..];
        }
    }

    /// <summary>A receiver may tie other tensors than the source does.</summary>
    private void SettleTies()
    {
        foreach ((int tensor, int sentAs) in plan.SourceTies.Index())
        {
            if (_writers.TryAdd(ties[tensor], tensor))
            {
                for (int number = 0; number < tensors[tensor].BlockCount; number++)
                    tensors[sentAs].Block(number).CopyTo(tensors[tensor].Block(number));
            }
            else if (_writers[ties[tensor]] is var writer && !_hashes[plan.SourceTies[writer]].SequenceEqual(_hashes[sentAs]))
            {
                throw new InvalidDataException(
                    $"'{tensors[writer].Name}' and '{tensors[tensor].Name}' are tied on this rank, but differ on the source.");
            }
        }
    }
}
