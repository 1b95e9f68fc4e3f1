using SparCml.Learning.Common;

namespace SparCml.Torch;

/// <summary>Shares a data set's rows out among the ranks.</summary>
public static class Sampler
{
    /// <summary>This rank's batches of row numbers for one epoch. All ranks get equally many batches, of equal sizes.</summary>
    /// <remarks>
    /// Every rank draws the same order, and takes its slice of each joint batch. The last is filled up from the start of that order,
    /// with fewer rows than there are ranks. After a <c>Recover</c> inside the loop, all survivors go on with the batch that
    /// the furthest of them had not completed, shared among the new group.
    /// </remarks>
    /// <param name="world">The group.</param>
    /// <param name="rows">The size of the data set.</param>
    /// <param name="batchSize">The rows in one rank's batch.</param>
    /// <param name="epoch">Each epoch has another order.</param>
    /// <param name="seed">The same on every rank.</param>
    public static IEnumerable<long[]> Batches(this Communicator world, int rows, int batchSize, int epoch, int seed = 0)
    {
        ArgumentNullException.ThrowIfNull(world);
        ArgumentOutOfRangeException.ThrowIfNegativeOrZero(rows);
        ArgumentOutOfRangeException.ThrowIfNegativeOrZero(batchSize);
        var order = new BatchOrder(rows, batchSize, epoch, seed);
        return Enumerate();

        IEnumerable<long[]> Enumerate()
        {
            using var cursor = new BatchCursor(world, rows, seed, epoch);
            while (cursor.First < rows)
            {
                int next = order.EndOf(cursor.First, world.Size);
                yield return order.Slice(cursor.First, world.Rank, world.Size);
                cursor.Advance(next);
            }
        }
    }

    /// <summary>This rank's batches for an evaluation: over all ranks every row exactly once, in order.</summary>
    /// <remarks>Ranks may get different numbers of batches, or none, so make no collective call inside the loop.</remarks>
    /// <param name="world">The group.</param>
    /// <param name="rows">The size of the data set.</param>
    /// <param name="batchSize">The most rows in a batch.</param>
    public static IEnumerable<long[]> UnpaddedBatches(this Communicator world, int rows, int batchSize)
    {
        ArgumentNullException.ThrowIfNull(world);
        ArgumentOutOfRangeException.ThrowIfNegative(rows);
        ArgumentOutOfRangeException.ThrowIfNegativeOrZero(batchSize);
        (int first, int count) = world.ShareOf(rows).GetOffsetAndLength(rows);
        return Enumerable.Range(first, count).Select(row => (long)row).Chunk(batchSize);
    }
}
