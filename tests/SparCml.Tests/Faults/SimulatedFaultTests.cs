using System.Globalization;
using SparCml.Actors.Collectives;
using SparCml.Actors.Messages;
using SparCml.Actors.Transports;

namespace SparCml.Tests.Faults;

public class SimulatedFaultTests
{
    /// <summary>Set <c>SIMULATION_RUNS=10000</c> for the long run.</summary>
    [Fact]
    public void Crashes_and_delays_cause_no_hang_no_wrong_sum_and_no_leak()
    {
        int runs = int.Parse(Environment.GetEnvironmentVariable("SIMULATION_RUNS") ?? "600", CultureInfo.InvariantCulture), failed = 0,
            finished = 0;
        for (int seed = 0; seed < runs; seed++)
        {
            (int lost, int summed) = Run(seed);
            (failed, finished) = (failed + lost, finished + summed);
        }

        Assert.True(failed > runs && finished > runs, $"{failed} calls failed and {finished} finished, which does not test both.");
    }

    [Fact]
    public void A_crash_at_any_moment_of_a_streamed_call_leaves_the_values_whole_or_as_they_were()
    {
        const int Length = 300_000;
        int[] layout = [0, 1, 0, 1, 0];
        var outcomes = new HashSet<bool>();
        for (int moment = 0; moment < 40; moment++)
        {
            int victim = moment % layout.Length;
            using Simulation simulation = Simulated.Hosts(layout);
            int[][] values = [.. layout.Select(_ => Enumerable.Repeat(1, Length).ToArray())];
            Task[] calls = [.. values.Select((mine, rank) => simulation.Submit(rank, factory => factory.AllReduceInPlace<int>(mine)))];
            simulation.Crash(victim, delaySeconds: moment * 0.3e-3);
            simulation.Run();
            foreach ((int rank, Task call) in calls.Index())
            {
                outcomes.Add(call.IsCompletedSuccessfully);
                Assert.False(values[rank].AsSpan().ContainsAnyExcept(call.IsCompletedSuccessfully ? layout.Length : 1));
                if (!call.IsCompletedSuccessfully)
                    Assert.Equal([victim], Assert.IsType<RankLostException>(call.Exception?.InnerException).Ranks);
            }

            Assert.Equal(0, simulation.Pool.Outstanding);
        }

        Assert.Equal(2, outcomes.Count);
    }

    [Fact]
    public void A_message_of_an_old_generation_is_dropped()
    {
        using var simulation = new Simulation(2, Simulated.Plain);
        simulation.Engine(0).Receive(new Abort(default, Fault.Lost(1, "long ago")) { Generation = 0, Source = 1 });
        Assert.Equal([true, true], simulation.All(2, (requests, _) => requests.Barrier()));
    }

    private static (int Failed, int Finished) Run(int seed)
    {
        var random = new Random(seed);
        int size = random.Next(2, 14), dimension = random.GetItems([3, 500, 6000], 1)[0],
            victim = random.Next(3) == 0 ? -1 : random.Next(size);
        int hosts = random.Next(1, 4);
        var network = new Network(random.Next(2) == 0 ? Simulated.Plain : Simulated.Gigabit)
        {
            SharesMemory = random.Next(3) > 0,
            RanksPerCore = random.Next(1, 3),
        };
        int[] layout = [.. Enumerable.Range(0, size).Select(_ => random.Next(hosts))];
        using var simulation = new Simulation(layout, network, seed, TimeSpan.FromSeconds(30))
        {
            RegionBytes = random.Next(4) == 0 ? 2000 : long.MaxValue,
            JitterSeconds = random.NextDouble() * 2e-3,
        };
        var calls = new List<(Task<SparseVector<float>> Task, IDictionary<int, float> Expected)>();
        double[] delays = new double[size];
        for (int call = random.Next(1, 5); call > 0; call--)
        {
            using Inputs<float> inputs = Inputs.Of<float>(
                random.GetItems(Enum.GetValues<Shape>(), 1)[0], size, dimension, random.Next(dimension / 4), seed);
            var options =
                new CollectiveOptions
                {
                    Algorithm = random.Next(2) == 0 ? Algorithm.Auto : random.GetItems(
                    Enum.GetValues<Algorithm>(), 1)[0]
                };
            int kind = random.Next(8);
            IDictionary<int, float> expected = kind switch
            {
                0 => inputs.Entries[1],
                1 => inputs.Combined().OrderByDescending(entry => Math.Abs(entry.Value)).Take(40).ToDictionary(),
                _ => inputs.Combined(),
            };
            for (int rank = 0; rank < size; rank++)
            {
                SparseVector<float> input = inputs[rank];
                calls.Add((simulation.Submit(
                    rank, ask => kind switch { 0 => ask.Broadcast(input, 1), 1 => ask.AllReduceTopK(input, 40), _ => ask.AllReduce(input) },
                        options, delays[rank] += random.NextDouble() * 2e-3), expected));
            }
        }

        if (victim >= 0)
            simulation.Crash(victim, random.NextDouble() * 10e-3);
        simulation.Run();
        foreach ((Task<SparseVector<float>> task, IDictionary<int, float> expected) in calls)
        {
            Assert.True(task.IsCompletedSuccessfully
                || (task.Exception?.InnerException is RankLostException { Ranks: [var lost] } && lost == victim),
                $"seed {seed}: {task.Status} {task.Exception}");
            using SparseVector<float>? result = task.IsFaulted ? null : task.GetAwaiter().GetResult();
            result?.AssertHolds(expected, context: $"seed {seed}");
        }

        simulation.Dispose();
        Assert.True(simulation.Pool.Outstanding == 0, $"seed {seed}: {simulation.Pool.Outstanding} buffers leaked.");
        return (calls.Count(call => call.Task.IsFaulted), calls.Count(call => !call.Task.IsFaulted));
    }
}
