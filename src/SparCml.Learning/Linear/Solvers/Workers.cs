namespace SparCml.Learning.Linear;

/// <summary>Shares a loop among a rank's threads in fixed ranges, so that a run repeats.</summary>
internal sealed class Workers(int threads)
{
    // Less work than this is done before another thread would have woken.
    private const double MinEntriesPerThread = 20_000;

    public int Threads => threads;

    /// <summary>
    /// Calls <paramref name="work"/> with a worker's number and its range of the items, and returns each worker's result.
    /// </summary>
    public T[] Run<T>(int items, double entriesPerItem, Func<int, int, int, T> work)
    {
        int used = (int)Math.Clamp(items * entriesPerItem / MinEntriesPerThread, 1, threads);
        if (used == 1)
            return [work(0, 0, items)];
        var results = new T[used];
        Parallel.For(0, used,
            worker => results[worker] = work(worker, (int)((long)items * worker / used), (int)((long)items * (worker + 1) / used)));
        return results;
    }
}
