using System.Collections.Concurrent;
using System.Numerics;

namespace SparCml.Tests.Transports;

/// <summary>What every transport has to do.</summary>
/// <remarks>Under MPI each process runs the same test for its own rank, so a test orders its ranks by barriers alone.</remarks>
public abstract partial class TransportContract(GroupFixture groups)
{
    private static readonly Lazy<Case<float>> s_largeSparse = new(() => new(Inputs.Of<float>(Shape.Random, 3, 700_001, 150_000)));
    private static readonly Lazy<Case<double>> s_largeDense = new(() => new(Inputs.Of<double>(Shape.Full, 2, 100_003, 0)));

    // Every algorithm on every transport gets the same inputs, and their plain sum takes longer than the call that it checks.
    private static readonly ConcurrentDictionary<string, object> s_cases = [];

    public static TheoryData<Algorithm> Algorithms => [.. Enum.GetValues<Algorithm>()];

    [Theory]
    [MemberData(nameof(Algorithms))]
    public async Task Allreduce_equals_a_plain_sum_for_every_rank_count_and_shape(Algorithm algorithm)
    {
        for (int size = 1; size <= groups.Size; size++)
            await CheckShapes(groups[size], algorithm);
    }

    [Theory]
    [MemberData(nameof(Algorithms))]
    public async Task Vectors_of_many_frames_arrive_whole(Algorithm algorithm)
    {
        await Check(groups[3], s_largeSparse.Value, new() { Algorithm = algorithm }, "sparse");
        await Check(groups[2], s_largeDense.Value, new() { Algorithm = algorithm }, "dense");
    }

    [Theory]
    [MemberData(nameof(Algorithms))]
    public async Task A_hundred_calls_are_in_flight_at_once(Algorithm algorithm)
    {
        Inputs<float>[] inputs =
            [.. Enumerable.Range(0, 100).Select(call => Inputs.Of<float>(Shape.Random, groups[5].Size, 5000, call * call / 4, call))];
        SparseVector<float>[][] sums = await groups[5].OnAll(
            rank => Task.WhenAll([.. inputs.Select(input => rank.AllReduceAsync(input[rank.Rank], new() { Algorithm = algorithm }))]));
        for (int call = 0; call < inputs.Length; call++)
            AssertAllHold([.. sums.Select(mine => mine[call])], inputs[call].Combined(), context: $"call {call}");
    }

    [Theory]
    [MemberData(nameof(Algorithms))]
    public async Task Each_operation_works_on_each_value_type(Algorithm algorithm)
    {
        await CheckOperations(algorithm, float.PositiveInfinity, float.NegativeInfinity);
        await CheckOperations(algorithm, double.PositiveInfinity, double.NegativeInfinity);
        await CheckOperations(algorithm, int.MaxValue, int.MinValue);
        await CheckOperations(algorithm, long.MaxValue, long.MinValue);
    }

    [Theory]
    [MemberData(nameof(Algorithms))]
    public async Task Rounded_calls_give_all_ranks_the_bits_that_the_simulator_gets(Algorithm algorithm)
    {
        using Inputs<float> inputs = Inputs.Fractions(groups[6].Size, 9001, 1500);
        foreach (Compression compression in (Compression[])[Compression.None, Compression.BFloat16, Compression.Qsgd(2, 8),
            Compression.Qsgd(4), Compression.Qsgd(8, 100)])
        {
            var options = new CollectiveOptions { Algorithm = algorithm, Compression = compression, Seed = 7 };
            // Only auto may round by the layout of the hosts.
            int[] layout = [.. Enumerable.Range(0, groups[6].Size).Select(rank => algorithm == Algorithm.Auto ? groups.HostOf(rank) : 0)];
            using var simulation = new Actors.Transports.Simulation(layout, new(Simulated.Gigabit)) { JitterSeconds = 1e-3 };
            int[] expected = [.. simulation.Sum(inputs, options).ToArray().Select(BitConverter.SingleToInt32Bits)];
            SparseVector<float>[] real = await groups[6].OnAll(rank => rank.AllReduceAsync(inputs[rank.Rank], options));
            if (real.Length > 0)
                Assert.Equal(expected, real.Agreed($"{compression}").ToArray().Select(BitConverter.SingleToInt32Bits));
        }
    }

    [Theory]
    [MemberData(nameof(Algorithms))]
    public async Task In_place_allreduce_replaces_the_values(Algorithm algorithm)
    {
        foreach ((int size, int length) in ((int, int)[])[(1, 70_000), (2, 70_000), (3, 70_001), (groups[7].Size, 5)])
        {
            int[][] values = [.. Enumerable.Range(0, size).Select(rank => Enumerable.Range(rank, length).ToArray())];
            await groups[size].OnAll(rank => rank.AllReduceInPlaceAsync<int>(values[rank.Rank], new() { Algorithm = algorithm }));
            int[] expected = [.. Enumerable.Range(0, length).Select(i => (size * i) + (size * (size - 1) / 2))];
            Assert.All(groups[size], rank => Assert.True(values[rank.Rank].SequenceEqual(expected)));
        }
    }

    [Theory]
    [InlineData(1)]
    [InlineData(2)]
    [InlineData(5)]
    [InlineData(8)]
    public async Task The_other_collectives_work_on_each_value_type(int size)
    {
        await CheckOthers<float>(groups[size]);
        await CheckOthers<double>(groups[size]);
        await CheckOthers<int>(groups[size]);
        await CheckOthers<long>(groups[size]);
    }

    [Theory]
    [InlineData(1, 30)]
    [InlineData(4, 1)]
    [InlineData(7, 300)]
    [InlineData(9, 100_000)]
    public async Task Top_k_allreduce_keeps_the_largest_of_the_sum(int size, int k)
    {
        await CheckTopK<float>(groups[size], k);
        await CheckTopK<double>(groups[size], k);
    }

    [Fact]
    public Task Named_calls_match_in_any_order_even_past_the_allowance_for_early_bytes() => groups[2].OnAll(async rank =>
    {
        float[] big = new float[5_000_000];
        big[^1] = 2;
        Task? early = rank.Rank == 0 ? Big() : null;
        await Meet(rank);
        Assert.NotEqual(true, early?.IsCompleted);
        await Meet(rank);
        await (early ?? Big());
        Assert.Equal(4, big[^1]);

        Task Big() => rank.AllReduceInPlaceAsync<float>(big, new() { Name = "big" });
    });

    [Fact]
    public Task A_barrier_holds_until_the_last_rank_comes() => groups[6].OnAll(async rank =>
    {
        Task? waiting = rank.Rank > 0 ? rank.BarrierAsync() : null;
        await Meet(rank);
        Assert.NotEqual(true, waiting?.IsCompleted);
        await Meet(rank);
        await (waiting ?? rank.BarrierAsync());
    });

    [Fact]
    public Task Sub_groups_go_by_colour_and_key() => groups[7].OnAll(async rank =>
    {
        int[] members = [.. Enumerable.Range(0, rank.Size).Where(other => other % 2 == rank.Rank % 2).Reverse()], value = [rank.Rank];
        Communicator sub = await rank.SplitAsync(rank.Rank % 2, key: -rank.Rank);
        await sub.AllReduceInPlaceAsync<int>(value);
        Assert.Equal((Array.IndexOf(members, rank.Rank), members.Length, members.Sum()), (sub.Rank, sub.Size, value[0]));
    });

    [Fact]
    public async Task The_largest_dimension_works()
    {
        using Inputs<double> inputs = Inputs.Of<double>(Shape.Random, groups[5].Size, int.MaxValue, 500);
        inputs.Entries[2][int.MaxValue - 1] = 5;
        foreach (Algorithm algorithm in Enum.GetValues<Algorithm>().Except([Algorithm.Dense, Algorithm.DenseRing, Algorithm.SplitDense]))
            await Check(groups[5], new Case<double>(inputs), new() { Algorithm = algorithm }, $"{algorithm}");
    }

    [Fact]
    public async Task A_cancelled_call_releases_the_others_and_the_group_goes_on()
    {
        await groups[3].OnAll(async rank =>
        {
            using var cancellation = new CancellationTokenSource();
            Task? call = rank.Rank < 2 ? rank.BarrierAsync(cancellation.Token) : null;
            await Meet(rank);
            if (rank.Rank == 0)
            {
                await cancellation.CancelAsync();
                await Assert.ThrowsAnyAsync<OperationCanceledException>(() => call!);
            }

            await Meet(rank);
            if (rank.Rank > 0)
                Assert.Equal("Rank 0 cancelled the call.", await Failure<CollectiveException>(call ?? rank.BarrierAsync()));
        });
        await Check<float>(groups[3], Shape.Random, 1000, 50, new());
    }

    [Theory]
    [MemberData(nameof(Algorithms))]
    public Task However_an_in_place_call_ends_nothing_holds_its_memory_afterwards(Algorithm algorithm) => groups[3].OnAll(async rank =>
    {
        using var memory = new WatchedMemory(1 << 20, 1);
        await rank.AllReduceInPlaceAsync(memory.Memory, new() { Algorithm = algorithm });
        Assert.False(memory.IsPinned);

        // The others make the call only after it has failed, so its data is still on its way to them, or among their early messages.
        using var cancellation = new CancellationTokenSource();
        Task Call() => rank.AllReduceInPlaceAsync(memory.Memory, new() { Algorithm = algorithm }, cancellation.Token);
        if (rank.Rank == 1)
        {
            Task call = Call();
            await rank.BarrierAsync(new() { Name = "begun" });
            await cancellation.CancelAsync();
            await Assert.ThrowsAnyAsync<OperationCanceledException>(() => call);
            Assert.False(memory.IsPinned);
            await Meet(rank);
        }
        else
        {
            await rank.BarrierAsync(new() { Name = "begun" });
            await Meet(rank);
            Assert.Equal("Rank 1 cancelled the call.", await Failure<CollectiveException>(Call()));
        }

        Assert.False(memory.IsPinned);
        Assert.False(memory.Values.AsSpan().ContainsAnyExcept(3));
    });

    [Fact]
    public async Task Ranks_that_disagree_on_a_large_call_all_say_so_and_the_group_goes_on()
    {
        await groups[3].OnAll(async rank =>
        {
            Task call = rank.AllReduceInPlaceAsync<float>(new float[rank.Rank == 2 ? 500_001 : 500_000]);
            Assert.Contains("dimension 500001", await Failure<CollectiveMismatchException>(call));
        });
        await Check<float>(groups[3], Shape.Random, 1000, 50, new());
    }

    [Fact]
    public Task A_timeout_names_the_rank_that_never_called() => groups[2].OnAll(async rank =>
    {
        var options = new CollectiveOptions { Name = "late", Timeout = TimeSpan.FromMilliseconds(200) };
        if (rank.Rank == 1)
            await Meet(rank);
        Assert.EndsWith("rank 1 never made it.", await Failure<CollectiveTimeoutException>(rank.BarrierAsync(options)));
        if (rank.Rank == 0)
            await Meet(rank);
    });

    [Fact]
    public Task Results_that_are_kept_stay_whole_and_hold_up_no_later_call() => groups[2].OnAll(async rank =>
    {
        // Each is one chunk, which a transport may hand over in its own memory; half of them arrive before their call.
        SparseVector<int>[] inputs =
            [.. Enumerable.Range(1, 12).Select(call => SparseVector.CreateDense<int>([.. Enumerable.Repeat(call, 30_000)]))];
        var kept = new List<SparseVector<int>>();
        foreach (SparseVector<int> input in inputs[..6])
            kept.Add(await rank.BroadcastAsync(input, root: 0));
        if (rank.Rank == 1)
            await Meet(rank);
        Task<SparseVector<int>[]> early = Task.WhenAll(
            inputs[6..].Select(input => rank.AllReduceAsync(input, new() { Reduction = Reduction.Max })));
        if (rank.Rank == 0)
            await Meet(rank);
        Assert.Equal(Enumerable.Range(1, 12), kept.Concat(await early).Select(result => result.ToArray().Distinct().Single()));
    });

    internal static async Task CheckShapes(Team ranks, Algorithm algorithm)
    {
        foreach (Shape shape in Enum.GetValues<Shape>())
        {
            foreach (int dimension in (int[])[1, Math.Max(2, ranks.Size - 1), 6007])
                await Check<float>(ranks, shape, dimension, 1 + (dimension / 20), new() { Algorithm = algorithm });
        }
    }

    /// <summary>A barrier that passes the unnamed calls in flight.</summary>
    private static Task Meet(Communicator rank) => rank.BarrierAsync(new() { Name = "meanwhile" });

    private static async Task<string> Failure<TException>(Task call)
        where TException : Exception => (await Assert.ThrowsAsync<TException>(() => call)).Message;

    private static void AssertAllHold<T>(SparseVector<T>[] results, Dictionary<int, T> expected, T neutral = default, string context = "")
        where T : unmanaged, INumber<T>
    {
        if (results.Length == 0)
            return;
        using SparseVector<T> agreed = results.Agreed(context);
        agreed.AssertHolds(expected, neutral, context);
    }

    private static Task Check<T>(
        Team ranks, Shape shape, int dimension, int count, CollectiveOptions options, Func<T, T, T>? combine = null, T neutral = default)
        where T : unmanaged, INumber<T>
    {
        if (ranks.Count == 0)
            return Task.CompletedTask;
        string name = $"{shape}, {ranks.Size} ranks, {count} of dimension {dimension}, {typeof(T).Name}, {options.Reduction}";
        var given = (Case<T>)s_cases.GetOrAdd(
            name, _ => new Case<T>(Inputs.Of<T>(shape, ranks.Size, dimension, count, seed: dimension), combine, neutral));
        return Check(ranks, given, options, name);
    }

    private static async Task Check<T>(Team ranks, Case<T> given, CollectiveOptions options, string context)
        where T : unmanaged, INumber<T>
    {
        using var inputs = new Inputs<T>(given.Inputs.Dimension, given.Inputs.Entries);
        Dictionary<int, SparseVector<T>> mine = ranks.ToDictionary(rank => rank.Rank, rank => inputs[rank.Rank]);
        Dictionary<int, T> expected = options.Reduction == Reduction.Mean
            ? given.Expected.ToDictionary(entry => entry.Key, entry => entry.Value / T.CreateChecked(ranks.Size))
            : given.Expected;
        AssertAllHold(await ranks.OnAll(rank => rank.AllReduceAsync(mine[rank.Rank], options)), expected, given.Neutral, context);
        foreach ((int rank, SparseVector<T> input) in mine)
            input.AssertHolds(inputs.Entries[rank], context: $"the input of {context}");
    }

    private static async Task CheckOthers<T>(Team ranks)
        where T : unmanaged, INumber<T>
    {
        int root = ranks.Size / 2;
        foreach ((Shape shape, int dimension) in
            ((Shape, int)[])[(Shape.Random, 3001), (Shape.Full, 500), (Shape.Empty, 40), (Shape.Random, 3)])
        {
            using Inputs<T> inputs = Inputs.Of<T>(shape, ranks.Size, dimension, 200);
            Dictionary<int, T> sum = inputs.Combined();
            AssertAllHold(await ranks.OnAll(rank => rank.BroadcastAsync(inputs[rank.Rank], root)), inputs.Entries[root]);

            SparseVector<T>?[] reduced = await ranks.OnAll(rank => rank.ReduceAsync(inputs[rank.Rank], root));
            Assert.Equal(ranks.Select(rank => rank.Rank == root), reduced.Select(result => result is not null));
            AssertAllHold([.. reduced.OfType<SparseVector<T>>()], sum);

            foreach ((Communicator rank, var share) in ranks.Zip(await ranks.OnAll(rank => rank.ReduceScatterAsync(inputs[rank.Rank]))))
            {
                (int first, int end) = (dimension * rank.Rank / ranks.Size, dimension * (rank.Rank + 1) / ranks.Size);
                Assert.Equal((first..end, end - first), (rank.ShareOf(dimension), share.Dimension));
                share.AssertHolds(sum.Where(entry => entry.Key >= first && entry.Key < end).ToDictionary(e => e.Key - first, e => e.Value));
            }

            using Inputs<T> other = Inputs.Of<T>(Shape.Random, ranks.Size, 77, 9);
            SparseVector<T>[][] fused = await ranks.OnAll(
                rank => rank.AllReduceFusedAsync([other[rank.Rank], inputs[rank.Rank], other[rank.Rank]]));
            Assert.All(fused, mine => Assert.Equal([77, dimension, 77], mine.Select(result => result.Dimension)));
            for (int i = 0; i < 3; i++)
                AssertAllHold([.. fused.Select(mine => mine[i])], (i == 1 ? inputs : other).Combined());
        }

        using Inputs<T> interleaved = Inputs.Of<T>(Shape.Disjoint, ranks.Size, 5000, 300);
        using var blocks = new Inputs<T>(5000, Enumerable.Range(0, ranks.Size).Select(
            rank => Enumerable.Range(4400 - (600 * rank), rank == 1 ? 0 : 500).ToDictionary(index => index, T.CreateTruncating)));
        foreach (Inputs<T> inputs in (Inputs<T>[])[interleaved, blocks])
            AssertAllHold(await ranks.OnAll(rank => rank.AllGatherAsync(inputs[rank.Rank])), inputs.Combined());

        T[][] values = [.. ranks.Select(rank => Enumerable.Range(rank.Rank, 90_000).Select(T.CreateTruncating).ToArray())];
        await ranks.OnAll(rank => rank.BroadcastInPlaceAsync<T>(values[ranks.IndexOf(rank)], root));
        Assert.All(values, mine => Assert.True(mine.SequenceEqual(Enumerable.Range(root, 90_000).Select(T.CreateTruncating))));
    }

    private static async Task CheckTopK<T>(Team ranks, int k)
        where T : unmanaged, INumber<T>
    {
        // Many ties, and then all the large values in one rank's range.
        using Inputs<T> tied = Inputs.Of<T>(Shape.Random, ranks.Size, 4000, 400);
        using var lopsided = new Inputs<T>(
            4000, tied.Entries.Select(mine => mine.ToDictionary(entry => entry.Key, entry => entry.Value * T.CreateChecked(entry.Key))));
        foreach (Inputs<T> inputs in (Inputs<T>[])[tied, lopsided, lopsided])
        {
            var expected = inputs.Combined().Where(entry => !T.IsZero(entry.Value)).OrderByDescending(entry => T.Abs(entry.Value)).Take(k)
                .ToDictionary();
            AssertAllHold(await ranks.OnAll(rank => rank.AllReduceTopKAsync(inputs[rank.Rank], k)), expected);
        }
    }

    private async Task CheckOperations<T>(Algorithm algorithm, T greatest, T least, int ranks = 6)
        where T : unmanaged, INumber<T>
    {
        Func<T, T, T> last = (earlier, later) => T.IsZero(later) ? earlier : later;
        List<(Reduction, Func<T, T, T>?, T)> operations =
        [
            (Reduction.Sum, null, T.Zero), (Reduction.Min, T.Min, greatest), (Reduction.Max, T.Max, least),
            (Reduction.Product, (a, b) => a * b, T.One),
            (Reduction.Create("last", T.Zero, last), last, T.Zero), (Reduction.Create("max", least, T.Max, commutes: true), T.Max, least),
        ];
        // The plain loop would wrap a sum of bytes before it divides.
        if (typeof(T) != typeof(byte))
            operations.Add((Reduction.Mean, null, T.Zero));
        foreach ((Reduction reduction, Func<T, T, T>? combine, T neutral) in operations)
        {
            foreach (int count in (int[])[60, 500])
            {
                var options = new CollectiveOptions { Algorithm = algorithm, Reduction = reduction };
                await Check(groups[ranks], Shape.Random, 2000, count, options, combine, neutral);
            }
        }
    }

    private sealed record Case<T>(Inputs<T> Inputs, Func<T, T, T>? Combine = null, T Neutral = default)
        where T : unmanaged, INumber<T>
    {
        public Dictionary<int, T> Expected { get; } = Inputs.Combined(Combine);
    }
}
