using CsCheck;
using SparCml.Actors.Collectives;
using SparCml.Actors.Messages;
using SparCml.Actors.Transports;

namespace SparCml.Tests.Collectives;

/// <summary>Two slices that meet at an anchor, in the simulator. The host has two cores, so its sums have two owners.</summary>
public class AnchoredSumTests
{
    private const int Dimension = 1 << 20;
    private const int Entries = 30_000;

    [Theory]
    [InlineData(2)]
    [InlineData(5)]
    public void A_planned_sum_needs_no_sizes_and_all_ranks_read_it(int ranks)
    {
        using Inputs<float> inputs = Inputs.Of<float>(Shape.Random, ranks, Dimension, Entries);
        using Simulation simulation = Planned(inputs, new());
        HashSet<PlaceStage> stages = Watch(simulation);
        SparseVector<float>[] sums = simulation.All(ranks, (factory, rank) => factory.AllReduce(inputs[rank]));
        Assert.Equal([PlaceStage.Advance, PlaceStage.Written, PlaceStage.Result], stages);
        Assert.All(sums, sum => Assert.True(sum.Values.Overlaps(sums[0].Values)));
        sums.Agreed().AssertHolds(inputs.Combined());
    }

    [Fact]
    public void A_mean_is_taken_where_it_lies()
    {
        using Inputs<float> inputs = Inputs.Of<float>(Shape.Random, 4, Dimension, Entries);
        var options = new CollectiveOptions { Reduction = Reduction.Mean };
        using Simulation simulation = Planned(inputs, options);
        HashSet<PlaceStage> stages = Watch(simulation);
        simulation.Sum(inputs, options).AssertHolds(inputs.Combined().ToDictionary(entry => entry.Key, entry => entry.Value / 4));
        Assert.DoesNotContain(PlaceStage.Sizes, stages);
    }

    [Fact]
    public void Inputs_unlike_those_that_it_was_planned_for_are_summed_all_the_same() =>
        Gen.Select(Gen.Int[2, 5], Gen.Enum<Shape>(), Gen.OneOfConst(1, 4000, 75_000), Gen.OneOfConst(long.MaxValue, 5000)).Holds(c =>
        {
            (int ranks, Shape shape, int count, long regionBytes) = c;
            const int ShortDimension = Dimension / 8;
            using Inputs<float> usual = Inputs.Of<float>(Shape.Random, ranks, ShortDimension, Entries / 3);
            using Inputs<float> inputs = Inputs.Of<float>(shape, ranks, ShortDimension, count);
            Simulation simulation = Planned(usual, new() { Algorithm = Algorithm.HostSum }, regionBytes);
            using (simulation)
            {
                HashSet<PlaceStage> stages = Watch(simulation);
                using SparseVector<float> sum = simulation.Sum(inputs, new() { Algorithm = Algorithm.HostSum });
                Assert.Contains(PlaceStage.Advance, stages);
                sum.AssertHolds(inputs.Combined());
                Assert.True(sum.IsDense || sum.Count <= ShortDimension / 2);
            }

            Assert.Equal(0, simulation.Pool.Outstanding);
        }, count: 30);

    [Fact]
    public void A_count_beyond_the_room_is_refused_and_its_sender_named()
    {
        using Inputs<float> inputs = Inputs.Of<float>(Shape.Random, 2, Dimension, Entries);
        using Simulation simulation = Planned(inputs, new());
        simulation.Tamper = (_, message) => message is DataMessage { Step: PlaceStep, Contents: [SparseStart written] } data
            ? data with { Contents = [written with { EntryCount = Dimension }] }
            : message;
        Task[] calls = [.. Enumerable.Range(0, 2).Select(rank => simulation.Submit(rank, factory => factory.AllReduce(inputs[rank])))];
        simulation.Run();
        CollectiveException error = Assert.IsType<CollectiveException>(calls[0].Exception?.InnerException);
        Assert.Contains("is no count of up to", error.Message);
        Assert.Equal([1], error.Ranks);
        Assert.Equal(0, simulation.Pool.Outstanding);
    }

    /// <summary>A host that has summed these inputs once, and so has a plan for them.</summary>
    private static Simulation Planned(Inputs<float> inputs, CollectiveOptions options, long regionBytes = long.MaxValue)
    {
        int ranks = inputs.Entries.Count;
        var network = new Network(LinkCosts.SharedMemory) { SharesMemory = true, RanksPerCore = ranks / 2.0 };
        var simulation = new Simulation(new int[ranks], network) { RegionBytes = regionBytes };
        simulation.Sum(inputs, options).Dispose();
        return simulation;
    }

    /// <returns>The stages that messages are sent in from now on.</returns>
    private static HashSet<PlaceStage> Watch(Simulation simulation)
    {
        HashSet<PlaceStage> stages = [];
        simulation.OnSend = (_, _, message, _) =>
        {
            if (message is DataMessage { Step: PlaceStep step })
                stages.Add(step.Stage);
        };
        return stages;
    }
}
