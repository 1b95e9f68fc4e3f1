using System.Collections.Concurrent;
using System.Diagnostics;
using System.Diagnostics.Metrics;
using SparCml.Kernels.Memory;
using SparCml.Testing;

namespace SparCml.Tests.Collectives;

[Collection(nameof(Alone))]
public class CommunicatorTests
{
    [Fact]
    public async Task Members_form_a_sub_group_without_the_others_and_its_name_keeps_its_calls_apart()
    {
        await using LocalGroup group = await LocalGroup.StartAsync(4);
        int[] members = [3, 1];
        Communicator[] first = [.. members.Select(rank => group[rank].CreateSubGroup(members, "first"))];
        Communicator[] second = [.. members.Select(rank => group[rank].CreateSubGroup(members, "second"))];
        int[][] values = [[1], [10], [100], [1000]];
        await Task.WhenAll(
            first[0].AllReduceInPlaceAsync<int>(values[0]), second[0].AllReduceInPlaceAsync<int>(values[1]),
            second[1].AllReduceInPlaceAsync<int>(values[2]), first[1].AllReduceInPlaceAsync<int>(values[3])).Soon();
        Assert.Equal([1001, 110, 110, 1001], values.Select(sum => sum[0]));
        Assert.Equal([0, 1], first.Select(member => member.Rank));
        Assert.All((int[][])[[1, 2], [0, 0], [0, 4]], ranks => Assert.Throws<ArgumentException>(() => group[0].CreateSubGroup(ranks)));
    }

    [Fact]
    public async Task The_largest_local_group_sums()
    {
        const int Ranks = 1024;
        await using LocalGroup group = await LocalGroup.StartAsync(Ranks);
        await Task.WhenAll(group.Select(async rank =>
        {
            using var input = SparseVector.Create<float>(2 * Ranks, [0, 1 + rank.Rank], [1, rank.Rank]);
            using SparseVector<float> sum = await rank.AllReduceAsync(input);
            Assert.Equal([Ranks, .. Enumerable.Range(0, Ranks).Select(value => (float)value)], sum.ToArray()[..(1 + Ranks)]);
        }));
    }

    [Fact]
    public async Task With_no_configuration_a_process_is_a_group_of_one()
    {
        await using Communicator world = await Communicator.JoinAsync();
        using SparseVector<float> sum = await world.AllReduceAsync(SparseVector.Create<float>(10, [3], [2]));
        Assert.Equal((0, 1, 2f), (world.Rank, world.Size, sum[3]));
    }

    [Fact]
    public async Task A_call_advances_while_its_caller_blocks_even_on_the_ranks_own_thread()
    {
        await using LocalGroup group = await LocalGroup.StartAsync(3);
        long[] totals = await group.OnAll(rank => Task.Run(async () =>
        {
            long[] total = [1];
            for (int step = 0; step < 20; step++)
            {
                await rank.BarrierAsync();
                Task pending = rank.AllReduceInPlaceAsync<long>(total);
                Assert.True(SpinWait.SpinUntil(() => pending.IsCompleted, TimeSpan.FromSeconds(60)));
            }

            return total[0];
        }));
        Assert.All(totals, total => Assert.Equal((long)Math.Pow(3, 20), total));
    }

    [Fact]
    public async Task An_input_may_be_disposed_while_its_call_is_in_flight()
    {
        await using LocalGroup group = await LocalGroup.StartAsync(2);
        SparseVector<int> early = SparseVector.Create<int>(100, [1, 2], [10, 20]);
        Task<SparseVector<int>> pending = group[0].AllReduceAsync(early);
        early.Dispose();
        using SparseVector<int> other = SparseVector.Create<int>(100, [2, 3], [1, 1]), late = await group[1].AllReduceAsync(other).Soon();
        (await pending.Soon()).AssertHolds(new Dictionary<int, int> { [1] = 10, [2] = 21, [3] = 1 });
    }

    [Fact]
    public async Task A_disposed_vector_or_group_throws_and_disposing_twice_is_harmless()
    {
        await using LocalGroup group = await LocalGroup.StartAsync(2);
        Communicator[] subs = await group.OnAll(rank => rank.SplitAsync(0));
        SparseVector<int> gone = SparseVector.Create<int>(int.MaxValue, [1], [1]);
        Parallel.For(0, 8, _ => gone.Dispose());
        Action[] uses =
        [
            () => group[0].AllReduceAsync(gone), () => group[0].AllReduceFusedAsync([gone]), () => group[0].BroadcastAsync(gone, 0),
            () => gone.ToArray(), () => gone.AddTo([]), () => gone.CopyTo([]), () => gone.GetEnumerator(), () => SparseVector.Concat(gone),
        ];
        Assert.All(uses, use => Assert.Throws<ObjectDisposedException>(use));
        await subs.OnAll(rank => rank.BarrierAsync());

        Task inFlight = group[0].BarrierAsync();
        await group[0].DisposeAsync();
        group[0].Dispose();
        await Assert.ThrowsAsync<ObjectDisposedException>(inFlight.Soon);
        await Assert.ThrowsAsync<ObjectDisposedException>(() => subs[0].BarrierAsync().Soon());
    }

    [Fact]
    public async Task Bad_arguments_throw_at_once_and_use_up_no_call()
    {
        await using LocalGroup group = await LocalGroup.StartAsync(2);
        using SparseVector<int> counts = SparseVector.Empty<int>(4);
        Action[] bad =
        [
            () => group[0].AllReduceAsync(counts, new() { Compression = Compression.Qsgd(4) }),
            () => group[0].AllReduceAsync(counts, new() { Algorithm = (Algorithm)99 }),
            () => group[0].AllReduceAsync(counts, new() { Timeout = TimeSpan.Zero }),
            () => group[0].AllReduceAsync(counts, new() { Reduction = Reduction.Create("floats", 0f, (a, b) => a + b) }),
            () => group[0].AllReduceAsync<int>(null!),
            () => group[0].AllReduceTopKAsync(counts, 1),
            () => group[0].BroadcastAsync(counts, 2),
            () => group[0].AllReduceFusedAsync<int>([]),
        ];
        Assert.All(bad, call => Assert.ThrowsAny<ArgumentException>(call));
        await group.OnAll(rank => rank.BarrierAsync());
        await group[0].DisposeAsync();
        Assert.Throws<ObjectDisposedException>(() => { _ = group[0].BarrierAsync(); });
    }

    [Fact]
    public async Task An_allgather_of_a_shared_index_fails_on_every_rank()
    {
        await using LocalGroup group = await LocalGroup.StartAsync(3);
        CollectiveException[] errors = await group.OnAll(rank =>
            Assert.ThrowsAsync<CollectiveException>(
                () => rank.AllGatherAsync(SparseVector.Create<float>(50, [rank.Rank, 40 + (rank.Rank % 2)], [1, 1]))));
        Assert.All(errors, error => Assert.Contains("two hold index 40", error.Message));
    }

    [Fact]
    public async Task A_warm_round_allocates_no_payload()
    {
        await using LocalGroup group = await LocalGroup.StartAsync(2);
        SparseVector<float>[] inputs =
            [.. group.Select(rank => new SparCml.Cli.Bench.Workload(2, 1 << 24, 0.00781, default).Input(rank.Rank))];
        long[] allocated = new long[21];
        for (int round = 0; round < allocated.Length; round++)
        {
            long before = GC.GetTotalAllocatedBytes(precise: true);
            Array.ForEach(await group.OnAll(rank => rank.AllReduceAsync(inputs[rank.Rank])), sum => sum.Dispose());
            allocated[round] = (GC.GetTotalAllocatedBytes(precise: true) - before) / group.Count;
        }

        Assert.InRange(allocated.Order().ElementAt(10), 0, 32_000);
    }

    [Fact]
    public async Task The_largest_dimension_costs_only_its_entries()
    {
        await using LocalGroup group = await LocalGroup.StartAsync(5);
        using Inputs<double> inputs = Inputs.Of<double>(Shape.Random, 5, int.MaxValue, 500);
        foreach (Algorithm algorithm in Enum.GetValues<Algorithm>().Except([Algorithm.Dense, Algorithm.DenseRing, Algorithm.SplitDense]))
        {
            long created = BufferPool.Shared.CreatedBytes;
            (await group.OnAll(rank => rank.AllReduceAsync(inputs[rank.Rank], new() { Algorithm = algorithm }))).Agreed().Dispose();
            Assert.InRange(BufferPool.Shared.CreatedBytes - created, 0, 4 << 20);
        }
    }

    [Fact]
    public async Task Traces_and_metrics_name_the_algorithm_the_phases_and_the_rank_waited_for()
    {
        var (activities, measured) = (new ConcurrentBag<Activity>(), new ConcurrentBag<string>());
        using var traces = new ActivityListener
        {
            ShouldListenTo = source => source.Name == "SparCml",
            Sample = (ref _) => ActivitySamplingResult.AllData,
            ActivityStopped = activities.Add
        };
        ActivitySource.AddActivityListener(traces);
        using var meters =
            new MeterListener { InstrumentPublished = (instrument, listener) => listener.EnableMeasurementEvents(instrument) };
        meters.SetMeasurementEventCallback<double>((instrument, _, _, _) => measured.Add(instrument.Name));
        meters.SetMeasurementEventCallback<long>((instrument, _, _, _) => measured.Add(instrument.Name));
        meters.Start();
        await using LocalGroup group = await LocalGroup.StartAsync(3, network: new FaultyNetwork());
        Task Call(int rank) =>
            group[rank].AllReduceAsync(SparseVector.Create<float>(100, [rank], [1]), new() { Algorithm = Algorithm.SplitAllgather });

        Task[] early = [Call(0), Call(1)];
        // Rank 0 waits for rank 2 throughout these, and so longer than for rank 1.
        await group.OnAll(rank => rank.BarrierAsync(new() { Name = "first" }));
        await Task.Delay(300);
        await Task.WhenAll([.. early, Call(2)]).Soon();

        Activity trace = activities.Single(
            activity => activity.OperationName == "AllReduce" && Equals(activity.GetTagItem("sparcml.rank"), 0));
        Assert.Equal(["SplitPart", "GatheredPart"], trace.Events.Select(phase => phase.Name));
        Assert.Equal(("SplitAllgather", 0.03, 2),
            (trace.GetTagItem("sparcml.algorithm"), trace.GetTagItem("sparcml.fill_in"), trace.GetTagItem("sparcml.waited_for")));
        Assert.Superset(
            new HashSet<string> { "sparcml.call.duration", "sparcml.phase.duration", "sparcml.call.fill_in", "sparcml.payload.sent",
                "sparcml.peer.wait" }, measured.ToHashSet());
    }
}
