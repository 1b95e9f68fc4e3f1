using System.Numerics;
using CsCheck;
using SparCml.Actors.Collectives;
using SparCml.Actors.Transports;
using SparCml.Numerics;

namespace SparCml.Tests.Collectives;

/// <summary>Sums of rows, in the simulator. A layout gives each rank's host.</summary>
public class RowTests
{
    private static readonly Gen<int[]> s_layouts = Gen.Int[1, 4].SelectMany(hosts => Gen.Int[0, hosts - 1].Array[1, 7]);
    private static readonly Gen<int> s_rowLengths = Gen.OneOf(Gen.OneOfConst(1, 2, 64, 4095, 4096), Gen.Int[1, 100], Gen.Int[1, 4096]);

    [Fact]
    public void Floats_sum_as_in_a_plain_loop() => SumsAsInPlainLoop<float>(count: 150);

    [Fact]
    public void So_does_every_other_type()
    {
        SumsAsInPlainLoop<double>(count: 15);
        SumsAsInPlainLoop<int>(count: 15);
        SumsAsInPlainLoop<long>(count: 15);
        SumsAsInPlainLoop<byte>(count: 15);
        SumsAsInPlainLoop<Half>(count: 30);
        SumsAsInPlainLoop<BFloat16>(count: 30);
    }

    [Theory]
    [InlineData(32_769)]
    [InlineData(300_007)]
    public void A_row_may_be_longer_than_a_message(int rowLength)
    {
        using Tables<double> tables = Tables.Of<double>(Shape.Random, 3, height: 5, rowLength, count: 2);
        using Simulation simulation = Simulated.Hosts([0, 0, 1]);
        for (int call = 0; call < 2; call++)
            tables.AssertSummed(simulation.All(3, (factory, rank) => factory.AllReduceRows(tables[rank])));
    }

    [Fact]
    public void Bytes_time_and_memory_follow_the_rows_given_and_not_the_table()
    {
        (long Bytes, double Seconds, long MemoryBytes) usual = Cost(height: 1_000_000, count: 2000);
        (long Bytes, double Seconds, long MemoryBytes) taller = Cost(height: int.MaxValue, count: 2000);
        (long Bytes, double Seconds, long MemoryBytes) more = Cost(height: 1_000_000, count: 20_000);
        // Each of two hosts sends its two ranks' rows, with less than one index for each.
        Assert.InRange(usual.Bytes, 2 * 3900 * 256, 2 * 4000 * 260);
        Assert.InRange((double)taller.Bytes / usual.Bytes, 1, 1.02);
        Assert.InRange((double)taller.MemoryBytes / usual.MemoryBytes, 0.8, 1.25);
        Assert.InRange(more.Seconds / usual.Seconds, 5, 10.5);
        Assert.InRange((double)more.MemoryBytes / usual.MemoryBytes, 1, 12);

        static (long, double, long) Cost(int height, int count)
        {
            using Tables<float> tables = Tables.Of<float>(Shape.Random, 4, height, rowLength: 64, count);
            using Simulation simulation = Simulated.Hosts([0, 0, 1, 1]);
            long bytes = 0;
            simulation.OnSend = (from, to, _, frameBytes) => bytes += from / 2 == to / 2 ? 0 : frameBytes;
            tables.AssertSummed(simulation.All(4, (factory, rank) => factory.AllReduceRows(tables[rank])));
            return (bytes, simulation.Now, simulation.Pool.CreatedBytes);
        }
    }

    [Fact]
    public void A_full_table_travels_with_no_indices()
    {
        const int ValueBytes = 50_000 * 2 * sizeof(float);
        using Tables<float> tables = Tables.Of<float>(Shape.Full, 2, height: 50_000, rowLength: 2, count: 0);
        using Simulation simulation = Simulated.Hosts([0, 1]);
        tables.AssertSummed(simulation.All(2, (factory, rank) => factory.AllReduceRows(tables[rank])));
        Assert.InRange(simulation.Engine(0).Outbox.BytesSent, ValueBytes, ValueBytes + 500);
    }

    [Fact]
    public void Quantized_rows_stay_present_and_are_the_same_on_every_rank()
    {
        using Tables<float> tables = Tables.Of<float>(Shape.Random, 3, height: 900, rowLength: 33, count: 400);
        using Simulation simulation = Simulated.Hosts([0, 1, 1]);
        RowVector<float>[] exact = simulation.All(3, (factory, rank) => factory.AllReduceRows(tables[rank]));
        RowVector<float>[] sums =
            simulation.All(3, (factory, rank) => factory.AllReduceRows(tables[rank]), new() { Compression = Compression.Qsgd(8) });
        Assert.All(sums, sum => Assert.True(sum.Rows.SequenceEqual(exact[0].Rows) && sum.Values.SequenceEqual(sums[0].Values)));
        Assert.InRange(sums[0].Values.ToArray().Zip(exact[0].Values.ToArray(), (a, b) => Math.Abs(a - b)).Max(), 1e-6, 0.1);
    }

    private static void SumsAsInPlainLoop<T>(int count)
        where T : unmanaged, INumber<T> =>
        Gen.Select(s_layouts, s_rowLengths, Gen.Enum<Shape>(), Gen.Enum<Algorithm>(), Gen.Int[0, 2], Gen.Int).Holds(c =>
        {
            (int[] layout, int rowLength, Shape shape, Algorithm algorithm, int sharing, int seed) = c;
            var random = new Random(seed);
            int rows = 1 + random.Next(1 + (random.GetItems([50, 5000, 100_000], 1)[0] / rowLength));
            int height = shape == Shape.Full ? rows : random.GetItems([rows, 20 * rows, int.MaxValue], 1)[0];
            bool takesMean = typeof(T) != typeof(double) && !T.IsInteger(T.CreateTruncating(0.5f)) && random.Next(2) == 0;
            var options = new CollectiveOptions
            {
                Algorithm = random.Next(2) == 0 ? algorithm : Algorithm.Auto,
                Reduction = takesMean ? Reduction.Mean : Reduction.Sum,
            };
            using Tables<T> tables = Tables.Of<T>(shape, layout.Length, height, rowLength, rows, seed);
            Simulation simulation = Simulated.Hosts(layout, sharesMemory: sharing > 0, regionBytes: sharing == 1 ? 5000 : long.MaxValue);
            using (simulation)
            {
                // The second call has a plan.
                for (int call = 0; call < 2; call++)
                {
                    RowVector<T>[] sums = simulation.All(layout.Length, (factory, rank) => factory.AllReduceRows(tables[rank]), options);
                    tables.AssertSummed(sums, divisor: takesMean ? layout.Length : 1);
                }
            }

            Assert.Equal(0, simulation.Pool.Outstanding);
        }, count);
}
