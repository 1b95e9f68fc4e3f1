using Akka.Actor;
using Akka.TestKit.Xunit2;
using SparCml.Actors.Transports;
using SparCml.Testing;

namespace SparCml.Tests.Collectives;

/// <summary>A probe watches what rank 0 of four sends.</summary>
public class PhaseTests : TestKit
{
    [Theory]
    [InlineData(Algorithm.RecursiveDoubling, 10, 0, "DoublingStep 1, DoublingStep 2")]
    [InlineData(Algorithm.RecursiveDoubling, 400, 0, "DoublingStep 1, DenseSwitch 2")]
    [InlineData(Algorithm.SplitAllgather, 10, 0, "SplitPart 1, SplitPart 2, SplitPart 3, GatheredPart 3, GatheredPart 2")]
    [InlineData(Algorithm.SplitDense, 10, 0, "SplitPart 1, SplitPart 2, SplitPart 3, DenseSwitch 3, GatheredPart 2")]
    [InlineData(Algorithm.SplitDense, 10, 4, "SplitPart 1, SplitPart 2, SplitPart 3, QuantizedBuckets 3, QuantizedBuckets 2")]
    [InlineData(Algorithm.Dense, 10, 0, "HalvingStep 1, HalvingStep 2, GatheredPart 2, GatheredPart 1")]
    [InlineData(Algorithm.Ring, 10, 0, "RingStep 1, RingStep 1, RingStep 1, GatheredPart 1, GatheredPart 1, GatheredPart 1")]
    [InlineData(Algorithm.HostSum, 10, 0, "PlaceStep 1, PlaceStep 2, PlaceStep 3")]
    public async Task Each_phase_sends_its_typed_messages(Algorithm algorithm, int count, int bits, string expected)
    {
        var network = new FaultyNetwork();
        await using LocalGroup group = await LocalGroup.StartAsync(4, new JoinOptions { ActorSystem = Sys }, network);
        using IDisposable watch = network.Watch(sent =>
        {
            // Whether a rank asks who has begun depends on how long the call takes.
            if (sent is { From: 0, Type: not "Begun" })
                TestActor.Tell($"{sent.Type} {sent.To}");
        });
        using Inputs<float> inputs = Inputs.Of<float>(Shape.Random, 4, 1000, count);
        var options = new CollectiveOptions { Algorithm = algorithm, Compression = bits == 0 ? Compression.None : Compression.Qsgd(bits) };

        SparseVector<float> sum = (await group.OnAll(rank => rank.AllReduceAsync(inputs[rank.Rank], options))).Agreed();
        TestActor.Tell("done");

        foreach (string message in expected.Split(", ").Append("done"))
            await ExpectMsgAsync(message);
        Assert.Equal(count > 10 || algorithm is Algorithm.Dense or Algorithm.SplitDense, sum.IsDense);
    }

    [Theory]
    [InlineData(350_000, 350_000)]
    [InlineData(350_000, 140_000)]
    [InlineData(0, 350_000)]
    public void Ranks_that_swap_many_chunks_in_turns_finish_however_unequal_they_are(int first, int second)
    {
        const int Dimension = 1 << 22;
        using var inputs = new Inputs<float>(Dimension, ((int[])[first, second])
            .Select((count, seed) => Inputs.Of<float>(Shape.Random, 1, Dimension, count, seed).Entries[0]));
        using var simulation = new Simulation(2, Simulated.Gigabit);
        using SparseVector<float> sum = simulation.Sum(inputs, new() { Algorithm = Algorithm.RecursiveDoubling });
        Dictionary<int, float> expected = inputs.Combined();
        Assert.True(expected.Keys.SequenceEqual(sum.Indices.ToArray()) && expected.Values.SequenceEqual(sum.Values.ToArray()));
    }
}
