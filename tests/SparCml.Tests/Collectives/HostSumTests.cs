using System.Runtime.InteropServices;
using CsCheck;
using SparCml.Actors.Collectives;
using SparCml.Actors.Messages;
using SparCml.Actors.Transports;
using SparCml.Kernels.Sums;

namespace SparCml.Tests.Collectives;

/// <summary>The two levels, in the simulator. A layout gives each rank's host.</summary>
public class HostSumTests
{
    private const int TensorValues = 1 << 20;
    private const int TensorBytes = TensorValues * sizeof(float);

    private static readonly Gen<int[]> s_layouts = Gen.Int[1, 5].SelectMany(hosts => Gen.Int[0, hosts - 1].Array[2, 11]);

    public static TheoryData<string> TwoHosts => ["00001111", "000111", "010101", "0111", "1001011"];

    [Fact]
    public void On_any_layout_the_sum_is_right_and_its_bits_do_not_depend_on_shared_memory() =>
        Gen.Select(s_layouts, Gen.OneOfConst(5, 6000, 300_000), Gen.OneOfConst(0, 40, 4000), Gen.Int).Holds(c =>
        {
            (int[] layout, int dimension, int count, int seed) = c;
            using Inputs<float> inputs = Inputs.Fractions(layout.Length, dimension, count, seed);
            float[][] sums = [.. Sharings(layout).Select(SumTwice)];
            Assert.All(sums, sum => Assert.True(sum.SequenceEqual(sums[0])));
            Assert.All(inputs.Combined(), entry => Assert.Equal(entry.Value, sums[0][entry.Key], 1e-5));

            float[] SumTwice(Simulation simulation)
            {
                float[] values;
                using (simulation)
                {
                    simulation.Sum(inputs, new()).Dispose();
                    using SparseVector<float> planned = simulation.Sum(inputs, new());
                    values = planned.ToArray();
                }

                Assert.Equal(0, simulation.Pool.Outstanding);
                return values;
            }
        }, count: 40);

    [Fact]
    public void On_any_layout_the_dense_collectives_are_right() => Gen.Select(s_layouts, Gen.OneOfConst(3, 150_001), Gen.Bool).Holds(c =>
    {
        (int[] layout, int length, bool writesEarly) = c;
        int size = layout.Length;
        int root = length % size;
        var options = new CollectiveOptions { AllowsPartialWrites = writesEarly };
        int[] expected = [.. Enumerable.Range(0, length).Select(index => (size * index) + (size * (size - 1) / 2))];
        int[][] inputs = [.. Enumerable.Range(0, size).Select(rank => Enumerable.Range(rank, length).ToArray())];
        foreach (Simulation simulation in Sharings(layout))
        {
            int[][] values = Array.ConvertAll(inputs, input => input.ToArray());
            simulation.All(size, (factory, rank) => factory.AllReduceInPlace<int>(values[rank]), options);
            Assert.All(values, sum => Assert.True(sum.SequenceEqual(expected)));

            SparseVector<int>[] shares =
                simulation.All(size, (factory, rank) => factory.ReduceScatter(SparseVector.CreateDense<int>(inputs[rank])));
            Assert.True(shares.SelectMany(share => share.ToArray()).SequenceEqual(expected));

            values = Array.ConvertAll(inputs, input => input.ToArray());
            simulation.All(size, (factory, rank) => factory.BroadcastBits<int>(values[rank], root), options);
            Assert.All(values, copy => Assert.True(copy.SequenceEqual(inputs[root])));

            values = Array.ConvertAll(inputs, _ => new int[size * length]);
            simulation.All(size, (factory, rank) => factory.AllGatherDense<int>(inputs[rank], values[rank]), options);
            int[] all = [.. inputs.SelectMany(input => input)];
            Assert.All(values, gathered => Assert.True(gathered.SequenceEqual(all)));
            simulation.Dispose();
        }
    }, count: 25);

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void Blocks_that_are_written_past_the_cache_arrive_whole(bool writesEarly)
    {
        const int Size = 3;
        const int Length = 1_000_001;
        Assert.True(DenseLoop.Streams<byte>(Size * Size * Length * sizeof(ushort)));
        var options = new CollectiveOptions { AllowsPartialWrites = writesEarly };
        using Simulation simulation = Simulated.Hosts(new int[Size]);
        Half[] all = new Half[Size * Length];
        new Random(1).NextBytes(MemoryMarshal.AsBytes(all.AsSpan()));
        Half[][] outputs = [.. Enumerable.Range(0, Size).Select(_ => new Half[all.Length])];

        simulation.All(Size, (factory, rank) => factory.AllGatherDense<Half>(all.AsMemory(rank * Length, Length), outputs[rank]), options);
        Assert.All(outputs, output => AssertSameBits(all, output));

        simulation.All(Size, (factory, rank) => factory.AllToAll<Half>(all, outputs[rank]), options);
        Assert.All(outputs, (output, rank) => AssertSameBits(all.AsSpan(rank * Length, Length), output.AsSpan(^Length)));

        simulation.All(Size, (factory, rank) => factory.BroadcastBits<Half>(rank == 1 ? all : outputs[rank], root: 1), options);
        Assert.All([outputs[0], outputs[2]], output => AssertSameBits(all, output));
    }

    [Fact]
    public void An_allgather_bundles_its_chunks_within_a_host_and_not_between_hosts()
    {
        const int BlockBytes = 2 * Frame.MaxPayloadBytes;
        using Simulation simulation = Simulated.Hosts(Parse("001"));
        HashSet<(bool IsNear, int PayloadBytes)> sizes = [];
        simulation.OnSend = (from, to, message, _) =>
        {
            if (message is DataMessage data)
                sizes.Add((IsNear: from < 2 && to < 2, data.PayloadBytes));
        };
        simulation.All(3, (factory, _) => factory.AllGatherDense<byte>(new byte[BlockBytes], new byte[3 * BlockBytes]));
        Assert.Equal(Frame.MaxPayloadBytes, sizes.Where(size => size.IsNear).Max(size => size.PayloadBytes));
        Assert.Equal(MessageBatch.MaxBytes, sizes.Where(size => !size.IsNear).Max(size => size.PayloadBytes));
    }

    [Theory]
    [MemberData(nameof(TwoHosts))]
    public void Between_two_hosts_each_byte_crosses_once(string hosts)
    {
        int[] layout = Parse(hosts);
        int size = layout.Length;
        int mostRanks = layout.CountBy(host => host).Max(host => host.Value);
        float[][] values = [.. layout.Select(_ => Enumerable.Repeat(1f, TensorValues).ToArray())];
        using SparseVector<float> dense = SparseVector.CreateDense<float>(values[0]);
        AssertBusiestHostSends(TensorBytes, (factory, rank) => factory.AllReduceInPlace<float>(values[rank]));
        AssertBusiestHostSends(TensorBytes, (factory, rank) => factory.BroadcastBits<float>(values[rank], root: 1));
        AssertBusiestHostSends(TensorBytes, (factory, _) => factory.Broadcast(dense, root: 2));
        AssertBusiestHostSends((long)TensorBytes * mostRanks / size, (factory, _) => factory.ReduceScatter(dense));
        byte[] block = new byte[TensorBytes / 16];
        AssertBusiestHostSends(
            mostRanks * block.Length, (factory, _) => factory.AllGatherDense<byte>(block, new byte[size * block.Length]));

        void AssertBusiestHostSends<TResult>(long bytes, Func<CollectiveFactory, int, Collective<TResult>> call) =>
            Assert.InRange(BytesOfBusiestHost(layout, call), bytes, 1.01 * bytes);
    }

    [Theory]
    [MemberData(nameof(TwoHosts))]
    public void A_host_sends_of_a_sparse_sum_what_one_rank_with_its_union_would(string hosts)
    {
        int[] layout = Parse(hosts);
        foreach ((Shape shape, int count) in ((Shape, int)[])[(Shape.Random, 300), (Shape.Random, 50_000), (Shape.Identical, 50_000)])
        {
            using Inputs<float> inputs = Inputs.Of<float>(shape, layout.Length, 1 << 24, count);
            SparseVector<float>[] vectors = [.. layout.Select((_, rank) => inputs[rank])];
            SparseVector<float>[] unions = [.. Enumerable.Range(0, 2)
                .Select(host => SparseVector.Sum([.. vectors.Where((_, rank) => layout[rank] == host)]))];
            long alone = BytesOfBusiestHost([0, 1], (factory, rank) => factory.AllReduce(unions[rank]));
            Assert.InRange(BytesOfBusiestHost(layout, (factory, rank) => factory.AllReduce(vectors[rank])), 1, 1.1 * alone);
        }
    }

    [Theory]
    [InlineData("0123")]
    [InlineData("01201203")]
    public void A_long_broadcast_takes_little_more_than_one_crossing_of_a_link(string hosts)
    {
        int[] layout = Parse(hosts);
        using Simulation simulation = Simulated.Hosts(layout);
        simulation.All(layout.Length, (factory, _) => factory.BroadcastBits<byte>(new byte[TensorBytes], root: 1));
        Assert.InRange(simulation.Now / (TensorBytes * Simulated.Gigabit.SecondsPerByte), 1, 1.2);
    }

    [Fact]
    public void A_host_begins_to_send_before_it_has_summed_all()
    {
        using Simulation simulation = Simulated.Hosts(Parse("000111"));
        List<bool> crosses = [];
        simulation.OnSend = (from, to, message, _) =>
        {
            if (from < 3 && message is DataMessage { Step: SplitPart or DoublingStep })
                crosses.Add(to >= 3);
        };
        simulation.All(6, (factory, _) => factory.AllReduceInPlace<float>(Enumerable.Repeat(1f, 4 * TensorValues).ToArray()));
        Assert.InRange(crosses.IndexOf(true), 0, crosses.LastIndexOf(false) / 2);
    }

    [Theory]
    [InlineData(long.MaxValue, 1)]
    [InlineData(1000, 5)]
    public void The_ranks_of_a_host_read_one_result_unless_the_region_is_short(long regionBytes, int copies)
    {
        using Inputs<float> inputs = Inputs.Of<float>(Shape.Random, 5, 1 << 22, 40_000);
        using Simulation simulation = Simulated.Hosts(new int[5], regionBytes: regionBytes);
        SparseVector<float>[] sums = simulation.All(5, (factory, rank) => factory.AllReduce(inputs[rank]));
        Assert.Equal(Algorithm.HostSum, simulation.Engine(0).Planner.LastAlgorithm);
        Assert.Equal(copies, sums.Count(sum => sum == sums.First(other => other.Values.Overlaps(sum.Values))));
        sums.Agreed().AssertHolds(inputs.Combined());
    }

    [Fact]
    public void A_crowded_slice_gives_a_sparse_result_the_same_entries_on_every_host()
    {
        // Rank 0's host puts its result together in the region. Rank 3 is alone, and does so by itself.
        using var inputs = new Inputs<float>(1 << 16, Enumerable.Range(0, 4).Select(rank =>
            Enumerable.Range(0, 15_000).Append(60_000).ToDictionary(index => index, index => index % 2 == 0 ? 1f : 1 - (2 * (rank % 2)))));
        using Simulation simulation = Simulated.Hosts(Parse("0001"));
        using SparseVector<float> sum = simulation.Sum(inputs, new());
        Assert.Equal((false, 7501), (sum.IsDense, sum.Count));
        sum.AssertHolds(inputs.Combined());
    }

    [Fact]
    public void A_named_algorithm_rounds_alike_on_every_layout()
    {
        using Inputs<float> inputs = Inputs.Fractions(6, 9001, 3000);
        foreach (Algorithm algorithm in Enum.GetValues<Algorithm>().Except([Algorithm.Auto]))
        {
            var options = new CollectiveOptions { Algorithm = algorithm };
            float[][] sums = [.. ((string[])["000000", "012345", "010101", "011111"]).Select(hosts =>
            {
                using Simulation simulation = Simulated.Hosts(Parse(hosts));
                SparseVector<float>[] shares = simulation.All(6, (factory, rank) => factory.ReduceScatter(inputs[rank]), options);
                return (float[])[.. simulation.Sum(inputs, options).ToArray(), .. shares.SelectMany(share => share.ToArray())];
            })];
            Assert.All(sums, sum => Assert.True(sum.SequenceEqual(sums[0]), $"{algorithm}"));
        }
    }

    [Theory]
    [InlineData("00011", Algorithm.HostSum)]
    [InlineData("01010", Algorithm.RecursiveHalving)]
    public void An_operation_that_does_not_commute_sums_hosts_first_only_if_that_keeps_rank_order(string hosts, Algorithm expected)
    {
        Func<float, float, float> last = (earlier, later) => later == 0 ? earlier : later;
        using Inputs<float> inputs = Inputs.Of<float>(Shape.Random, 5, 20_000, 4000);
        using Simulation simulation = Simulated.Hosts(Parse(hosts));
        simulation.Sum(inputs, new() { Reduction = Reduction.Create("last", 0, last) }).AssertHolds(inputs.Combined(last));
        Assert.Equal(expected, simulation.Engine(0).Planner.LastAlgorithm);
    }

    [Theory]
    [InlineData("0000")]
    [InlineData("0011")]
    public void An_in_place_call_that_fails_half_way_has_written_only_if_it_was_allowed_to(string hosts)
    {
        foreach (bool writesEarly in (bool[])[false, true])
        {
            using Simulation simulation = Simulated.Hosts(Parse(hosts));
            float[][] values = [.. hosts.Select(_ => Enumerable.Repeat(1f, TensorValues).ToArray())];
            simulation.Tamper = (_, message) => message is DataMessage { Header.Strand: 16, Step: GatheredPart } data
                ? data with { Step = new RingStep(1) }
                : message;
            Task[] calls = [.. values.Select((mine, rank) =>
                simulation.Submit(rank, factory => factory.AllReduceInPlace<float>(mine), new() { AllowsPartialWrites = writesEarly }))];
            simulation.Run();
            Assert.True(calls[0].IsFaulted);
            Assert.Equal(writesEarly ? [4, 1] : [1], values[0].Distinct());
            Assert.Equal(0, simulation.Pool.Outstanding);
        }
    }

    [Theory]
    [InlineData(PlaceStage.Room)]
    [InlineData(PlaceStage.Result)]
    internal void A_shared_part_that_does_not_fit_is_refused_and_its_sender_named(PlaceStage stage)
    {
        using Inputs<float> inputs = Inputs.Of<float>(Shape.Random, 3, 1 << 20, 5000);
        using Simulation simulation = Simulated.Hosts(new int[3]);
        simulation.Tamper = (_, message) => message is DataMessage { Contents: [SharedPart part] } data && data.Step == new PlaceStep(stage)
            ? data with { Contents = [part with { IsDense = true }] }
            : message;
        Task[] calls = [.. Enumerable.Range(0, 3).Select(rank => simulation.Submit(rank, factory => factory.AllReduce(inputs[rank])))];
        simulation.Run();
        CollectiveException error = Assert.IsType<CollectiveException>(calls[1].Exception?.InnerException);
        Assert.Contains("A SharedPart is no shared part from", error.Message);
        Assert.Equal([0], error.Ranks);
    }

    [Fact]
    public void A_long_in_place_mean_is_canonical_and_keeps_NaN()
    {
        float[][] values = [.. Enumerable.Range(0, 4).Select(rank => Enumerable.Repeat(-0f, 100_000).ToArray())];
        values[1][5] = BitConverter.Int32BitsToSingle(0x7FC00001);
        values[2][99_999] = 2;
        float[] expected = new float[100_000];
        (expected[5], expected[99_999]) = (float.NaN, 0.5f);
        using Simulation simulation = Simulated.Hosts(Parse("0110"));
        simulation.All(4, (factory, rank) => factory.AllReduceInPlace<float>(values[rank]), new() { Reduction = Reduction.Mean });
        Assert.All(values, mean => AssertSameBits(expected, mean));
    }

    private static int[] Parse(string hosts) => [.. hosts.Select(host => host - '0')];

    private static Simulation[] Sharings(int[] layout) =>
        [Simulated.Hosts(layout), Simulated.Hosts(layout, regionBytes: 5000), Simulated.Hosts(layout, sharesMemory: false)];

    /// <summary>In the second of two such calls, which has a plan.</summary>
    private static long BytesOfBusiestHost<TResult>(int[] layout, Func<CollectiveFactory, int, Collective<TResult>> call)
    {
        using Simulation simulation = Simulated.Hosts(layout);
        simulation.All(layout.Length, call);
        long[] bytes = new long[layout.Max() + 1];
        simulation.OnSend = (from, to, _, frameBytes) => bytes[layout[from]] += layout[from] == layout[to] ? 0 : frameBytes;
        simulation.All(layout.Length, call);
        return bytes.Max();
    }
}
