using System.Numerics;
using CsCheck;
using SparCml.Actors.Collectives;
using SparCml.Actors.Transports;
using SparCml.Numerics;

namespace SparCml.Tests.Collectives;

/// <summary>Sums of 16-bit values, in the simulator. A layout gives each rank's host.</summary>
public class SixteenBitTests
{
    private const int TensorValues = 1 << 20;

    private static readonly Gen<int[]> s_layouts = Gen.Int[1, 4].SelectMany(hosts => Gen.Int[0, hosts - 1].Array[1, 7]);

    [Fact]
    public void Bfloat16_is_summed_as_floats_and_rounded_once() => RoundsOnce<BFloat16>();

    [Fact]
    public void So_is_half_precision() => RoundsOnce<Half>();

    [Theory]
    [InlineData("0123", 1.5)]
    [InlineData("01", 1)]
    [InlineData("00001111", 1.5)]
    [InlineData("000111", 1.5)]
    public void Only_a_partial_sum_crosses_a_link_wider_than_16_bits(string hosts, double tensors)
    {
        int[] layout = [.. hosts.Select(host => host - '0')];
        Assert.InRange(TensorsOfFirstHost((BFloat16)1f), tensors, 1.01 * tensors);
        Assert.InRange(TensorsOfFirstHost((Half)1f), tensors, 1.01 * tensors);

        double TensorsOfFirstHost<T>(T one)
            where T : unmanaged, INumber<T>
        {
            using Simulation simulation = Simulated.Hosts(layout);
            long bytes = 0;
            simulation.OnSend = (from, to, _, frameBytes) => bytes += layout[from] == 0 && layout[to] != 0 ? frameBytes : 0;
            simulation.All(layout.Length, (factory, _) => factory.AllReduceInPlace<T>(Enumerable.Repeat(one, TensorValues).ToArray()));
            return bytes / (2.0 * TensorValues);
        }
    }

    [Fact]
    public void Sparse_values_and_rows_travel_as_16_bits()
    {
        using Inputs<Half> inputs = Inputs.Of<Half>(Shape.Random, 2, dimension: 1 << 20, count: 10_000);
        using Tables<BFloat16> tables = Tables.Of<BFloat16>(Shape.Random, 2, height: 1 << 20, rowLength: 64, count: 1000);
        using Simulation simulation = Simulated.Hosts([0, 1]);
        simulation.All(2, (factory, rank) => factory.AllReduce(inputs[rank])).Agreed().AssertHolds(inputs.Combined());
        long ofValues = simulation.Engine(0).Outbox.BytesSent;
        Assert.InRange(ofValues, 10_000 * 2, 10_000 * 3.5);
        tables.AssertSummed(simulation.All(2, (factory, rank) => factory.AllReduceRows(tables[rank])));
        Assert.InRange(simulation.Engine(0).Outbox.BytesSent - ofValues, 990 * 128, 1000 * 132);
    }

    [Fact]
    public void A_slow_link_still_leaves_out_the_zeros()
    {
        BFloat16[][] values = [new BFloat16[TensorValues], new BFloat16[TensorValues]];
        values[0][5] = values[1][5] = values[1][^1] = (BFloat16)3f;
        using Simulation simulation = Simulated.Hosts([0, 1]);
        simulation.All(2, (factory, rank) => factory.AllReduceInPlace<BFloat16>(values[rank]));
        Assert.All(values, sum => Assert.Equal([6, 3], sum.Select(value => (float)value).Where(value => value != 0)));
        Assert.InRange(simulation.Engine(0).Outbox.BytesSent, 1, 5000);
    }

    /// <summary>The reference is the same call on floats, whose result is then rounded by the type's own conversion.</summary>
    private static void RoundsOnce<T>()
        where T : unmanaged, INumber<T> =>
        Gen.Select(s_layouts, Gen.OneOfConst(3, 5000, 140_001), Gen.Enum<Algorithm>(), Gen.Int).Holds(c =>
        {
            (int[] layout, int length, Algorithm algorithm, int seed) = c;
            var random = new Random(seed);
            var options = new CollectiveOptions
            {
                Algorithm = random.Next(2) == 0 ? algorithm : Algorithm.Auto,
                Reduction = random.GetItems([Reduction.Sum, Reduction.Mean, Reduction.Max], 1)[0],
                AllowsPartialWrites = random.Next(2) == 0,
            };
            float[] odd = [float.NaN, float.PositiveInfinity, -0f, 60_000, -1e-7f];
            T Draw() => T.CreateTruncating(random.Next(50) == 0 ? odd[random.Next(odd.Length)] : random.NextSingle() - 0.5f);
            T[][] values = [.. layout.Select(_ => Enumerable.Range(0, length).Select(_ => Draw()).ToArray())];
            float[][] floats = Array.ConvertAll(values, mine => Array.ConvertAll(mine, float.CreateTruncating));

            Simulation simulation = Simulated.Hosts(layout, sharesMemory: random.Next(3) > 0);
            using (simulation)
            {
                simulation.All(layout.Length, (factory, rank) => factory.AllReduceInPlace<float>(floats[rank]), options);
                simulation.All(layout.Length, (factory, rank) => factory.AllReduceInPlace<T>(values[rank]), options);
            }

            T[] expected = Array.ConvertAll(floats[0], sum => Canonical(T.CreateTruncating(sum)));
            Assert.All(values, sum => AssertSameBits(expected, sum));
            Assert.Equal(0, simulation.Pool.Outstanding);

            static T Canonical(T value) => T.IsNaN(value) ? T.CreateSaturating(double.NaN) : T.IsZero(value) ? T.Zero : value;
        }, count: 40);
}
