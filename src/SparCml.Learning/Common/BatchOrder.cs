namespace SparCml.Learning.Common;

/// <summary>One epoch's order of the rows, which every rank draws alike, and each rank's slice of a joint batch in it.</summary>
internal sealed class BatchOrder
{
    private readonly int[] _order;
    private readonly int _batchSize;

    public BatchOrder(int rows, int batchSize, int epoch, int seed)
    {
        _batchSize = batchSize;
        _order = [.. Enumerable.Range(0, rows)];
        new Random((seed * 1_000_003) + epoch).Shuffle(_order);
    }

    /// <summary>Where the joint batch that begins at <paramref name="first"/> ends.</summary>
    public int EndOf(int first, int ranks) => (int)Math.Min(_order.Length, first + ((long)_batchSize * ranks));

    /// <summary>All ranks get equally many rows. The last batch is filled up from the start of the order.</summary>
    public long[] Slice(int first, int rank, int ranks)
    {
        int count = ((EndOf(first, ranks) - first - 1) / ranks) + 1;
        long start = first + ((long)rank * count);
        return [.. Enumerable.Range(0, count).Select(i => (long)_order[(start + i) % _order.Length])];
    }
}
