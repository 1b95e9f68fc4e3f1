using SparCml.Kernels.Coding;

namespace SparCml.Learning.Deltas;

/// <summary>Applies one delta in place, wholly or not at all.</summary>
/// <remarks>
/// Nothing is written until the checksum and the layout have been checked. The base is checked by its result, which takes one pass and one
/// hash in place of two: a code can be taken back, so only the right base gives the right result. After any other, all is taken back.
/// </remarks>
internal sealed class DeltaApplier
{
    private readonly NamedTensor[] _tensors;
    private readonly LongMemory _delta;
    private readonly int _threads;
    private readonly DeltaEntry[] _entries;
    private readonly int[] _ties;
    private readonly BlockId[] _blocks;

    // By tensor and block: where each code begins, and the block's hash as it is now.
    private readonly long[][] _codeStarts;
    private readonly ulong[][] _hashes;

    private DeltaApplier(NamedTensor[] tensors, LongMemory delta, int threads)
    {
        _tensors = tensors;
        _delta = delta;
        _threads = threads;
        (_entries, long codesAt) = DeltaFrame.Read(delta);
        (string, string)[] layout = Array.ConvertAll(_entries, entry => (entry.Name, entry.Form));
        if (TensorList.Difference("the delta", layout, "the model", tensors.Layout()) is { } difference)
            throw new InvalidDataException($"The delta is of another model: {difference}.");
        _codeStarts = LocateCodes(codesAt);
        _ties = tensors.Ties(isWritten: true);
        _blocks = tensors.Blocks(tensor => _ties[tensor] == tensor);
        _hashes = Array.ConvertAll(tensors, tensor => new ulong[tensor.BlockCount]);
    }

    /// <exception cref="InvalidDataException">The delta is damaged or does not fit, and the weights are as they were.</exception>
    public static void Apply(NamedTensor[] tensors, LongMemory delta, int threads)
    {
        var applier = new DeltaApplier(tensors, delta, threads);
        applier.CheckTies();
        applier.Change();
    }

    private long[][] LocateCodes(long start)
    {
        long[][] starts = new long[_entries.Length][];
        foreach ((int number, DeltaEntry entry) in _entries.Index())
        {
            bool hasOwnCodes = entry.CodedAt == number;
            bool isSound = hasOwnCodes
                ? entry.CodeLengths.Length == _tensors[number].BlockCount
                    && !entry.CodeLengths.AsSpan().ContainsAnyExceptInRange(0, DeltaCodec.MaxBlockBytes)
                : (uint)entry.CodedAt < number && _entries[entry.CodedAt].CodedAt == entry.CodedAt
                    && _entries[entry.CodedAt].Form == entry.Form && entry.CodeLengths is [];
            if (!isSound)
                throw DeltaFrame.Malformed($"the blocks of '{entry.Name}' do not add up");
            starts[number] = new long[entry.CodeLengths.Length];
            for (int block = 0; block < entry.CodeLengths.Length; start += entry.CodeLengths[block++])
                starts[number][block] = start;
        }

        return starts;
    }

    private void CheckTies()
    {
        foreach ((int tensor, DeltaEntry entry) in _entries.Index())
        {
            DeltaEntry first = _entries[_ties[tensor]];
            if ((first.BaseHash, first.ResultHash) != (entry.BaseHash, entry.ResultHash))
                throw new InvalidDataException($"'{first.Name}' and '{entry.Name}' are tied, but the delta gives them different values.");
        }
    }

    private void Change()
    {
        bool[] isChanged = new bool[_blocks.Length];
        TensorList.ForEach(_blocks.Length, _threads, at =>
        {
            isChanged[at] = TryApply(_blocks[at], backwards: false);
            Rehash(_blocks[at]);
        });
        if (FirstUnlike(entry => entry.ResultHash) is not { } wrong)
            return;
        TensorList.ForEach(_blocks.Length, _threads, at =>
        {
            if (isChanged[at] && TryApply(_blocks[at], backwards: true))
                Rehash(_blocks[at]);
        });
        throw Explain(wrong);
    }

    /// <summary>The weights are as they were, and the hashes are theirs.</summary>
    private InvalidDataException Explain(DeltaEntry wrongResult)
    {
        if (FirstUnlike(entry => entry.BaseHash) is not { } other)
            return DeltaFrame.Malformed($"it does not give '{wrongResult.Name}' the values that it names");
        return new InvalidDataException(FirstUnlike(entry => entry.ResultHash) is null
            ? "The weights are not the delta's base but its result, so it has been applied already."
            : $"The weights are not the delta's base: '{other.Name}' has other values.");
    }

    /// <returns>Whether the block has changed.</returns>
    private bool TryApply(BlockId block, bool backwards)
    {
        NamedTensor tensor = _tensors[block.Tensor];
        int codedAt = _entries[block.Tensor].CodedAt;
        ReadOnlySpan<byte> code = _delta.Slice(_codeStarts[codedAt][block.Number], _entries[codedAt].CodeLengths[block.Number]);
        return !code.IsEmpty && DeltaCodec.TryApply(code, tensor.Block(block.Number), tensor.ValueBytes, backwards);
    }

    private void Rehash(BlockId block) => _hashes[block.Tensor][block.Number] = _tensors[block.Tensor].HashOfBlock(block.Number);

    private DeltaEntry? FirstUnlike(Func<DeltaEntry, ulong> hashOf) =>
        _entries.Where((entry, tensor) => DeltaEntry.HashOf(_hashes[_ties[tensor]]) != hashOf(entry)).FirstOrDefault();
}
