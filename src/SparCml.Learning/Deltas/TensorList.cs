using System.Buffers;
using System.Runtime.CompilerServices;

namespace SparCml.Learning.Deltas;

/// <summary>What is asked of a model's tensors, which are in the order of their names.</summary>
internal static class TensorList
{
    public static (string Name, string Form)[] Layout(this NamedTensor[] tensors) =>
        Array.ConvertAll(tensors, tensor => (tensor.Name, tensor.Form));

    /// <summary>Says where two layouts first differ, as in "the delta has 'w' as float32 [2], and the model as float32 [3]".</summary>
    /// <returns>Null if they are alike.</returns>
    public static string? Difference(string first, (string Name, string Form)[] its, string second, (string Name, string Form)[] others)
    {
        int at = its.AsSpan().CommonPrefixLength(others);
        if (at == its.Length && at == others.Length)
            return null;
        int order = at == its.Length ? 1 : at == others.Length ? -1 : string.CompareOrdinal(its[at].Name, others[at].Name);
        return order == 0 ? $"{first} has '{its[at].Name}' as {its[at].Form}, and {second} as {others[at].Form}"
            : order < 0 ? $"{first} has '{its[at].Name}', and {second} does not"
            : $"{second} has '{others[at].Name}', and {first} does not";
    }

    public static BlockId[] Blocks(this NamedTensor[] tensors, Func<int, bool> takesTensor) =>
    [
        .. Enumerable.Range(0, tensors.Length).Where(takesTensor)
            .SelectMany(tensor => Enumerable.Range(0, tensors[tensor].BlockCount).Select(number => new BlockId(tensor, number))),
    ];

    /// <summary>For each tensor, the first that has the very same memory and width, as tied weights do. That may be itself.</summary>
    /// <param name="tensors">The model's.</param>
    /// <param name="isWritten">If so, tensors that overlap in any other way are refused, since a value would be changed twice.</param>
    public static int[] Ties(this NamedTensor[] tensors, bool isWritten)
    {
        MemoryHandle[] pins = Array.ConvertAll(tensors, tensor => tensor.Memory.Pin());
        (long Start, long End, int Width, int Tensor)[] ranges =
        [
            .. tensors.Index().Where(each => each.Item.Memory.LengthBytes > 0).Select(each => RangeOf(each.Item, each.Index)).Order(),
        ];
        Array.ForEach(pins, pin => pin.Dispose());

        int[] ties = [.. Enumerable.Range(0, tensors.Length)];
        foreach (var (before, range) in ranges.Zip(ranges.Skip(1)))
        {
            if ((range.Start, range.End, range.Width) == (before.Start, before.End, before.Width))
                ties[range.Tensor] = ties[before.Tensor];
            else if (isWritten && range.Start < before.End)
                throw Overlap(tensors[before.Tensor], tensors[range.Tensor]);
        }

        return ties;
    }

    /// <summary>Shares the work among so many threads, block by block. With 0, there is one for each core.</summary>
    public static void ForEach(int blocks, int threads, Action<int> work)
    {
        if (threads != 1 && blocks > 1)
        {
            var options = new ParallelOptions { MaxDegreeOfParallelism = threads > 0 ? threads : Environment.ProcessorCount };
            Parallel.For(0, blocks, options, work);
            return;
        }

        for (int block = 0; block < blocks; block++)
            work(block);
    }

    private static ArgumentException Overlap(NamedTensor first, NamedTensor second) =>
        new($"'{first.Name}' and '{second.Name}' overlap in memory without being tied, so leave one of them out.");

    private static (long Start, long End, int Width, int Tensor) RangeOf(NamedTensor tensor, int number)
    {
        long start = Unsafe.ByteOffset(ref Unsafe.NullRef<byte>(), ref tensor.Block(0)[0]);
        return (start, start + tensor.Memory.LengthBytes, tensor.ValueBytes, number);
    }
}
