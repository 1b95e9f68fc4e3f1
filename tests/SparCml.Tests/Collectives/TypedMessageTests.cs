using SparCml.Actors.Collectives;
using SparCml.Actors.Messages;
using SparCml.Actors.Transports;

namespace SparCml.Tests.Collectives;

/// <summary>Changes rank 1's messages on their way, and sees what that does to a call.</summary>
public sealed class TypedMessageTests
{
    private const int Ranks = 5;

    public static TheoryData<CollectivePhase> Phases => [.. Enum.GetValues<CollectivePhase>()];

    [Theory]
    [MemberData(nameof(Phases))]
    public void A_message_out_of_phase_is_a_protocol_error_that_names_both_phases(CollectivePhase phase)
    {
        foreach (CollectivePhase wrong in Enum.GetValues<CollectivePhase>().Except([phase]))
        {
            CollectiveException error = Fail(phase, step => Step.Of(wrong, 0));
            Assert.Matches(
                $"got bad data from rank \\d: Against the protocol, a message of the {wrong} phase came where one of .*the {phase} phase",
                error.Message);
        }
    }

    [Theory]
    [InlineData(CollectivePhase.Barrier)]
    [InlineData(CollectivePhase.Doubling)]
    [InlineData(CollectivePhase.Halving)]
    [InlineData(CollectivePhase.Ring)]
    public void So_is_a_message_of_another_step_of_the_same_phase(CollectivePhase phase) =>
        Assert.Contains($"a message of step 9 of the {phase} phase came", Fail(phase, step => Step.Of(phase, 9)).Message);

    [Fact]
    public void A_switch_to_dense_decides_the_form_of_the_receivers_sum()
    {
        // Rank 1's zeros stay at home on this link, so its chunk looks like a sparse one. Only the switch tells rank 0 otherwise.
        float[] mostlyZeros = new float[100_000];
        mostlyZeros[7] = 2;
        using SparseVector<float> sparse = SparseVector.Create<float>(mostlyZeros.Length, [9], [1]);
        using SparseVector<float> dense = SparseVector.CreateDense<float>(mostlyZeros);
        using var simulation = new Simulation(2, Simulated.Gigabit);
        SparseVector<float>[] sums = simulation.All(2, (factory, rank) => factory.AllReduce(rank == 0 ? sparse : dense));

        Assert.InRange(simulation.Engine(1).Outbox.BytesSent, 1, 1000);
        using SparseVector<float> sum = sums.Agreed();
        Assert.True(sum.IsDense);
        sum.AssertHolds(new Dictionary<int, float> { [7] = 2, [9] = 1 });
    }

    [Fact]
    public void Buckets_are_decoded_by_their_own_scales_and_width()
    {
        // Every value is its bucket's largest in size, which QSGD keeps exactly at any width.
        float[] values = [.. Enumerable.Range(0, 64).Select(index => (1f + (index / 8)) * (index % 3 == 0 ? -1 : 1))];
        using SparseVector<float> input = SparseVector.CreateDense<float>(values);
        foreach (int bits in (int[])[2, 4, 8])
        {
            var widths = new HashSet<int>();
            using var simulation = new Simulation(2, Simulated.Gigabit);
            simulation.OnSend = (_, _, message, _) =>
                widths.UnionWith(((DataMessage)message).Contents.OfType<QuantizedBuckets>().Select(buckets => buckets.Form.Bits));
            using SparseVector<float> sum =
                simulation.All(2, (factory, _) => factory.AllReduce(input), new() { Compression = Compression.Qsgd(bits, 8) }).Agreed();

            Assert.Equal([bits], widths);
            Assert.Equal(values.Select(value => 2 * value), sum.ToArray(), (wanted, got) => Math.Abs(wanted - got) < 1e-5);
        }
    }

    [Theory]
    [InlineData("no start", "came where a valid start of a part was due")]
    [InlineData("two starts", "A SparseStart does not continue its part")]
    [InlineData("too few entries", "A ValueChunk does not continue its part")]
    [InlineData("another range", "A part covers 0 to 999, where 0 to 1000 was due")]
    public void Contents_that_make_no_part_are_refused(string damage, string expected)
    {
        using Inputs<float> inputs = Inputs.Of<float>(Shape.Random, 2, 1000, 20);
        using var simulation = new Simulation(2, Simulated.Plain);
        simulation.Tamper = (sender, message) => sender == 1 && message is DataMessage { Contents: [SparseStart start, var chunk] } data
            ? data with
            {
                Contents = damage switch
                {
                    "no start" => [chunk],
                    "two starts" => [start, start, chunk],
                    "too few entries" => [start with { EntryCount = 1 }, chunk],
                    _ => [start with { End = 999 }, chunk],
                },
            }
            : message;
        Task<SparseVector<float>> victim = simulation.Submit(0, factory => factory.AllReduce(inputs[0]));
        _ = simulation.Submit(1, factory => factory.AllReduce(inputs[1]));
        simulation.Run();

        CollectiveException error = Assert.IsType<CollectiveException>(victim.Exception?.InnerException);
        Assert.Contains(expected, error.Message);
        Assert.Equal([1], error.Ranks);
    }

    /// <summary>Runs a call that has the phase, with the step of the phase's first message changed.</summary>
    private static CollectiveException Fail(CollectivePhase phase, Func<Step, Step> change)
    {
        using Inputs<float> inputs = Inputs.Of<float>(Shape.Random, Ranks, 1000, 20);
        using Simulation simulation = Simulated.Hosts(new int[Ranks], sharesMemory: phase == CollectivePhase.Place);
        int? culprit = null;
        simulation.Tamper = (sender, message) =>
        {
            if (culprit is not null || message is not DataMessage data || data.Step.Phase != phase)
                return message;
            culprit = sender;
            return data with { Step = change(data.Step) };
        };
        Task[] calls = [.. Enumerable.Range(0, Ranks).Select(rank => Submit(simulation, rank, phase, inputs[rank]))];
        simulation.Run();

        CollectiveException[] errors = [.. calls.Select(call => call.Exception?.InnerException).OfType<CollectiveException>()];
        Assert.NotEmpty(errors);
        Assert.All(errors, error => Assert.Equal([culprit!.Value], error.Ranks));
        foreach (Task<SparseVector<float>> finished in calls.Where(call => !call.IsFaulted).OfType<Task<SparseVector<float>>>())
            finished.Result.Dispose();
        Assert.Equal(0, simulation.Pool.Outstanding);
        return errors[0];
    }

    private static Task Submit(Simulation simulation, int rank, CollectivePhase phase, SparseVector<float> input)
    {
        Algorithm algorithm = phase switch
        {
            CollectivePhase.Fold or CollectivePhase.Doubling => Algorithm.RecursiveDoubling,
            CollectivePhase.Halving => Algorithm.RecursiveHalving,
            CollectivePhase.Ring => Algorithm.Ring,
            CollectivePhase.Place => Algorithm.HostSum,
            _ => Algorithm.SplitAllgather,
        };
        return phase switch
        {
            CollectivePhase.Barrier => simulation.Submit(rank, factory => factory.Barrier()),
            CollectivePhase.Broadcast => simulation.Submit(rank, factory => factory.Broadcast(input, root: 0)),
            CollectivePhase.AllToAll => simulation.Submit(rank, factory => factory.AllToAll<int>(new int[Ranks], new int[Ranks])),
            CollectivePhase.Transfer when rank == 0 => simulation.Submit(rank, factory => factory.Send<int>(new int[1], 1, tag: 0)),
            CollectivePhase.Transfer when rank == 1 => simulation.Submit(rank, factory => factory.Receive<int>(new int[1], 0, tag: 0)),
            CollectivePhase.Transfer => Task.CompletedTask,
            CollectivePhase.Probe => simulation.Submit(rank, factory => factory.Probe(new Site(Medium.Other, RanksPerCore: 1))),
            _ => simulation.Submit(rank, factory => factory.AllReduce(input), new() { Algorithm = algorithm }),
        };
    }
}
