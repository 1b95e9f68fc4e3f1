using System.Numerics;

namespace SparCml.Tests.Transports;

/// <summary>Nine ranks on one transport, and a sub-group of each size.</summary>
public abstract class GroupFixture : IAsyncLifetime
{
    public const int Size = 9;

    private readonly Dictionary<int, Communicator[]> _bySize = [];

    public Communicator[] this[int size] => _bySize[size];

    public async Task InitializeAsync()
    {
        Communicator[] world = _bySize[Size] = await StartAsync();
        for (int size = 1; size < Size; size++)
            _bySize[size] = (await world.OnAll(rank => rank.SplitAsync(rank.Rank < size ? 0 : 1)))[..size];
    }

    public abstract Task DisposeAsync();

    protected abstract Task<Communicator[]> StartAsync();
}

/// <summary>What every transport has to do.</summary>
public abstract class TransportContract(GroupFixture groups)
{
    public static TheoryData<Algorithm> Algorithms => [.. Enum.GetValues<Algorithm>()];

    [Theory]
    [MemberData(nameof(Algorithms))]
    public async Task Allreduce_equals_a_plain_sum_for_every_rank_count_and_shape(Algorithm algorithm)
    {
        for (int size = 1; size <= GroupFixture.Size; size++)
            await CheckShapes(groups[size], algorithm);
    }

    [Theory]
    [MemberData(nameof(Algorithms))]
    public async Task Vectors_of_many_frames_arrive_whole(Algorithm algorithm)
    {
        await Check<float>(groups[3], Shape.Random, 700_001, 150_000, new() { Algorithm = algorithm });
        await Check<double>(groups[2], Shape.Full, 100_003, 0, new() { Algorithm = algorithm });
    }

    [Theory]
    [MemberData(nameof(Algorithms))]
    public async Task A_hundred_calls_are_in_flight_at_once(Algorithm algorithm)
    {
        Inputs<float>[] inputs =
            [.. Enumerable.Range(0, 100).Select(call => Inputs.Of<float>(Shape.Random, 5, 5000, call * call / 4, call))];
        SparseVector<float>[][] sums = await groups[5].OnAll(
            rank => Task.WhenAll([.. inputs.Select(input => rank.AllReduceAsync(input[rank.Rank], new() { Algorithm = algorithm }))]));
        for (int call = 0; call < inputs.Length; call++)
            sums.Select(mine => mine[call]).ToList().Agreed().AssertHolds(inputs[call].Combined(), context: $"call {call}");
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
        using Inputs<float> inputs = Inputs.Fractions(6, 9001, 1500);
        foreach (Compression compression in (Compression[])[Compression.None, Compression.BFloat16, Compression.Qsgd(2, 8),
            Compression.Qsgd(4), Compression.Qsgd(8, 100)])
        {
            var options = new CollectiveOptions { Algorithm = algorithm, Compression = compression, Seed = 7 };
            using var simulation = new Actors.Transports.Simulation(6, Simulated.Gigabit) { JitterSeconds = 1e-3 };
            SparseVector<float> real = (await groups[6].OnAll(rank => rank.AllReduceAsync(inputs[rank.Rank], options)))
                .Agreed($"{compression}");
            Assert.Equal(simulation.Sum(inputs, options).ToArray().Select(BitConverter.SingleToInt32Bits),
                real.ToArray().Select(BitConverter.SingleToInt32Bits));
        }
    }

    [Theory]
    [MemberData(nameof(Algorithms))]
    public async Task In_place_allreduce_replaces_the_values(Algorithm algorithm)
    {
        foreach ((int size, int length) in ((int, int)[])[(1, 70_000), (2, 70_000), (3, 70_001), (7, 5)])
        {
            int[][] values = [.. Enumerable.Range(0, size).Select(rank => Enumerable.Range(rank, length).ToArray())];
            await groups[size].OnAll(rank => rank.AllReduceInPlaceAsync<int>(values[rank.Rank], new() { Algorithm = algorithm }));
            int[] expected = [.. Enumerable.Range(0, length).Select(i => (size * i) + (size * (size - 1) / 2))];
            Assert.All(values, mine => Assert.True(mine.SequenceEqual(expected)));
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
    public async Task Named_calls_match_in_any_order_even_past_the_allowance_for_early_bytes()
    {
        float[][] big = [new float[5_000_000], new float[5_000_000]];
        big[0][^1] = big[1][^1] = 2;
        (Communicator first, Communicator second) = (groups[2][0], groups[2][1]);
        Task early = first.AllReduceInPlaceAsync<float>(big[0], new() { Name = "big" });
        await Task.WhenAll(first.BarrierAsync(new() { Name = "small" }), second.BarrierAsync(new() { Name = "small" })).Soon();
        Assert.False(early.IsCompleted);
        await Task.WhenAll(early, second.AllReduceInPlaceAsync<float>(big[1], new() { Name = "big" })).Soon();
        Assert.Equal([4, 4], [big[0][^1], big[1][^1]]);
    }

    [Fact]
    public async Task A_barrier_holds_until_the_last_rank_comes()
    {
        Communicator[] ranks = groups[6];
        Task[] waiting = [.. ranks[1..].Select(rank => rank.BarrierAsync())];
        await ranks.OnAll(rank => rank.BarrierAsync(new() { Name = "meanwhile" }));
        Assert.DoesNotContain(waiting, task => task.IsCompleted);
        await Task.WhenAll([.. waiting, ranks[0].BarrierAsync()]).Soon();
    }

    [Fact]
    public async Task Sub_groups_go_by_colour_and_key()
    {
        Communicator[] subs = await groups[7].OnAll(rank => rank.SplitAsync(rank.Rank % 2, key: -rank.Rank));
        Assert.Equal([3, 2, 2, 1, 1, 0, 0], subs.Select(sub => sub.Rank));
        int[][] values = [.. Enumerable.Range(0, 7).Select(rank => new[] { rank })];
        await Task.WhenAll(subs.Select((sub, rank) => sub.AllReduceInPlaceAsync<int>(values[rank]))).Soon();
        Assert.Equal([12, 9, 12, 9, 12, 9, 12], values.Select(value => value[0]));
    }

    [Fact]
    public async Task The_largest_dimension_costs_only_its_entries()
    {
        foreach (Algorithm algorithm in Enum.GetValues<Algorithm>().Except([Algorithm.Dense, Algorithm.DenseRing, Algorithm.SplitDense]))
        {
            using Inputs<double> inputs = Inputs.Of<double>(Shape.Random, 5, int.MaxValue, 500);
            inputs.Entries[2][int.MaxValue - 1] = 5;
            long created = SparCml.Kernels.Memory.BufferPool.Shared.CreatedBytes;
            (await groups[5].OnAll(rank => rank.AllReduceAsync(inputs[rank.Rank], new() { Algorithm = algorithm }))).Agreed()
                .AssertHolds(inputs.Combined());
            Assert.InRange(SparCml.Kernels.Memory.BufferPool.Shared.CreatedBytes - created, 0, 4 << 20);
        }
    }

    [Fact]
    public async Task A_cancelled_call_releases_the_others_and_the_group_goes_on()
    {
        Communicator[] ranks = groups[3];
        using var cancellation = new CancellationTokenSource();
        Task cancelled = ranks[0].BarrierAsync(cancellation.Token), waiting = ranks[1].BarrierAsync();
        await cancellation.CancelAsync();
        await Assert.ThrowsAnyAsync<OperationCanceledException>(cancelled.Soon);
        Assert.Equal("Rank 0 cancelled the call.", (await Assert.ThrowsAsync<CollectiveException>(waiting.Soon)).Message);
        await Assert.ThrowsAsync<CollectiveException>(ranks[2].BarrierAsync().Soon);
        await Check<float>(ranks, Shape.Random, 1000, 50, new());
    }

    internal static async Task CheckShapes(Communicator[] ranks, Algorithm algorithm)
    {
        foreach (Shape shape in Enum.GetValues<Shape>())
        {
            foreach (int dimension in (int[])[1, Math.Max(2, ranks.Length - 1), 6007])
                await Check<float>(ranks, shape, dimension, 1 + (dimension / 20), new() { Algorithm = algorithm });
        }
    }

    private static async Task Check<T>(Communicator[] ranks, Shape shape, int dimension, int count, CollectiveOptions options,
        Func<T, T, T>? combine = null, T neutral = default)
        where T : unmanaged, INumber<T>
    {
        using Inputs<T> inputs = Inputs.Of<T>(shape, ranks.Length, dimension, count, seed: dimension);
        string context = $"{shape}, {ranks.Length} ranks, dimension {dimension}, {typeof(T).Name}, {options.Reduction}";
        SparseVector<T>[] mine = [.. ranks.Select(rank => inputs[rank.Rank])];
        using SparseVector<T> result = (await ranks.OnAll(rank => rank.AllReduceAsync(mine[rank.Rank], options))).Agreed(context);
        SortedDictionary<int, T> expected = inputs.Combined(combine);
        result.AssertHolds(
            options.Reduction == Reduction.Mean ? expected.ToDictionary(
                entry => entry.Key, entry => entry.Value / T.CreateChecked(ranks.Length)) : expected, neutral, context);
        for (int rank = 0; rank < ranks.Length; rank++)
            mine[rank].AssertHolds(inputs.Entries[rank], context: $"the input of {context}");
    }

    private static async Task CheckOthers<T>(Communicator[] ranks)
        where T : unmanaged, INumber<T>
    {
        int root = ranks.Length / 2;
        foreach ((Shape shape, int dimension) in ((Shape, int)[])[(Shape.Random, 3001), (Shape.Full, 500), (Shape.Empty, 40),
            (Shape.Random, 3)])
        {
            using Inputs<T> inputs = Inputs.Of<T>(shape, ranks.Length, dimension, 200);
            (await ranks.OnAll(rank => rank.BroadcastAsync(inputs[rank.Rank], root))).Agreed().AssertHolds(inputs.Entries[root]);

            SparseVector<T>?[] reduced = await ranks.OnAll(rank => rank.ReduceAsync(inputs[rank.Rank], root));
            Assert.Single(reduced, result => result is not null);
            reduced[root]!.AssertHolds(inputs.Combined());

            SparseVector<T>[] shares = await ranks.OnAll(rank => rank.ReduceScatterAsync(inputs[rank.Rank]));
            Assert.Equal(ranks.Select(rank => rank.ShareOf(dimension).GetOffsetAndLength(dimension).Length),
                shares.Select(share => share.Dimension));
            SparseVector.Concat(shares).AssertHolds(inputs.Combined());

            using Inputs<T> other = Inputs.Of<T>(Shape.Random, ranks.Length, 77, 9);
            SparseVector<T>[][] fused = await ranks.OnAll(
                rank => rank.AllReduceFusedAsync([other[rank.Rank], inputs[rank.Rank], other[rank.Rank]]));
            Assert.All(fused, mine => Assert.Equal([77, dimension, 77], mine.Select(sum => sum.Dimension)));
            for (int i = 0; i < 3; i++)
                fused.Select(mine => mine[i]).ToList().Agreed().AssertHolds((i == 1 ? inputs : other).Combined());
        }

        using Inputs<T> interleaved = Inputs.Of<T>(Shape.Disjoint, ranks.Length, 5000, 300);
        using var blocks = new Inputs<T>(
            5000, ranks.Select(
                rank => Enumerable.Range(4400 - (600 * rank.Rank), rank.Rank == 1 ? 0 : 500)
                    .ToDictionary(index => index, T.CreateChecked)));
        foreach (Inputs<T> inputs in (Inputs<T>[])[interleaved, blocks])
            (await ranks.OnAll(rank => rank.AllGatherAsync(inputs[rank.Rank]))).Agreed().AssertHolds(inputs.Combined());

        T[][] values = [.. ranks.Select(rank => Enumerable.Range(rank.Rank, 90_000).Select(T.CreateChecked).ToArray())];
        await ranks.OnAll(rank => rank.BroadcastInPlaceAsync<T>(values[rank.Rank], root));
        Assert.All(values, mine => Assert.True(mine.SequenceEqual(Enumerable.Range(root, 90_000).Select(T.CreateChecked))));
    }

    private static async Task CheckTopK<T>(Communicator[] ranks, int k)
        where T : unmanaged, INumber<T>
    {
        // Many ties, and then all the large values in one rank's range.
        using Inputs<T> tied = Inputs.Of<T>(Shape.Random, ranks.Length, 4000, 400);
        using var lopsided = new Inputs<T>(
            4000, tied.Entries.Select(mine => mine.ToDictionary(entry => entry.Key, entry => entry.Value * T.CreateChecked(entry.Key))));
        foreach (Inputs<T> inputs in (Inputs<T>[])[tied, lopsided, lopsided])
        {
            var expected = inputs.Combined().Where(entry => !T.IsZero(entry.Value)).OrderByDescending(entry => T.Abs(entry.Value)).Take(k)
                .ToDictionary();
            (await ranks.OnAll(rank => rank.AllReduceTopKAsync(inputs[rank.Rank], k))).Agreed().AssertHolds(expected);
        }
    }

    private async Task CheckOperations<T>(Algorithm algorithm, T greatest, T least)
        where T : unmanaged, INumber<T>
    {
        Func<T, T, T> last = (earlier, later) => T.IsZero(later) ? earlier : later;
        List<(Reduction, Func<T, T, T>?, T)> operations =
        [
            (Reduction.Sum, null, T.Zero), (Reduction.Min, T.Min, greatest), (Reduction.Max, T.Max, least),
                (Reduction.Product, (a, b) => a * b, T.One),
            (Reduction.Create("last", T.Zero, last), last, T.Zero), (Reduction.Create("max", least, T.Max, commutes: true), T.Max, least),
        ];
        if (T.IsInfinity(greatest))
            operations.Add((Reduction.Mean, null, T.Zero));
        foreach ((Reduction reduction, Func<T, T, T>? combine, T neutral) in operations)
        {
            foreach (int count in (int[])[60, 500])
                await Check(groups[6], Shape.Random, 2000, count, new() { Algorithm = algorithm, Reduction = reduction }, combine, neutral);
        }
    }
}
