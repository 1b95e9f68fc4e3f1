using System.Diagnostics;
using System.Numerics;

namespace SparCml.Interop;

/// <summary>Sums of rows that wait to be started together, so that they share their messages and wake-ups.</summary>
/// <remarks>
/// They start when enough are held, when the caller says so, and before any other call, which keeps the order of calls. Each is still a
/// call of its own, so ranks need not agree on which start together.
/// </remarks>
internal static class HeldRows
{
    // Measured on 26 tables: fewer gain less, and more leave too little of the sums to overlap with the backward pass.
    private const int MaxHeld = 9;

    // A caller that falls idle may be waiting for a held sum in a way that cannot be seen from here. It would do so again, so the next
    // sums are not held.
    private const int UnheldAfterIdling = 256;
    private static readonly TimeSpan s_idleAfter = TimeSpan.FromMilliseconds(40);

    private static readonly Lock s_gate = new();
    private static Burst? s_burst;
    private static long s_lastHeldAt;
    private static int s_leftUnheld;

    /// <summary>Takes over the rows.</summary>
    public static Task<RowVector<T>> AllReduceAsync<T>(Communicator world, RowVector<T> rows, CollectiveOptions options)
        where T : unmanaged, INumber<T>
    {
        lock (s_gate)
        {
            if (s_burst is not Burst<T> burst || burst.World != world || burst.Options != options)
            {
                Start();
                s_burst = burst = new Burst<T>(world, options);
            }

            Task<RowVector<T>> sum = burst.AddAsync(rows);
            s_lastHeldAt = Stopwatch.GetTimestamp();
            if (burst.Count == MaxHeld || s_leftUnheld > 0)
                Start();
            s_leftUnheld = Math.Max(0, s_leftUnheld - 1);
            return sum;
        }
    }

    public static void Start()
    {
        lock (s_gate)
        {
            s_burst?.Start();
            s_burst = null;
        }
    }

    public static void StartIfIdle()
    {
        lock (s_gate)
        {
            if (s_burst is null || Stopwatch.GetElapsedTime(s_lastHeldAt) < s_idleAfter)
                return;
            s_leftUnheld = UnheldAfterIdling;
            Start();
        }
    }

    private abstract class Burst
    {
        public abstract void Start();
    }

    private sealed class Burst<T>(Communicator world, CollectiveOptions options) : Burst
        where T : unmanaged, INumber<T>
    {
        private readonly List<RowVector<T>> _tables = [];
        private readonly TaskCompletionSource<IReadOnlyList<Task<RowVector<T>>>> _sums = new();

        public Communicator World => world;

        public CollectiveOptions Options => options;

        public int Count => _tables.Count;

        public async Task<RowVector<T>> AddAsync(RowVector<T> rows)
        {
            int place = _tables.Count;
            _tables.Add(rows);
            IReadOnlyList<Task<RowVector<T>>> sums = await _sums.Task.ConfigureAwait(false);
            return await sums[place].ConfigureAwait(false);
        }

        public override void Start()
        {
            try
            {
                _sums.SetResult(world.AllReduceTables(_tables, options));
            }
            catch (Exception)
            {
                // Then none has started. Alone, each table that is refused keeps the error in its own task.
                _sums.SetResult(_tables.ConvertAll(StartAloneAsync));
            }

            _tables.ForEach(table => table.Dispose());
        }

        private async Task<RowVector<T>> StartAloneAsync(RowVector<T> table) =>
            await world.AllReduceRowsAsync(table, options).ConfigureAwait(false);
    }
}
