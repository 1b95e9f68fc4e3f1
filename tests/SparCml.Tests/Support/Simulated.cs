using SparCml.Actors.Collectives;
using SparCml.Actors.Transports;

namespace SparCml.Tests.Support;

internal static class Simulated
{
    /// <summary>A link so fast that nothing is coded, as in the paper.</summary>
    public static LinkCosts Plain => new(1e-6, 0, 0);

    public static LinkCosts Gigabit => new(50e-6, 8e-9, 1e-6);

    /// <summary>Ranks on the given hosts, with a gigabit between those.</summary>
    public static Simulation Hosts(int[] layout, bool sharesMemory = true, long regionBytes = long.MaxValue) =>
        new(layout, new Network(LinkCosts.SharedMemory, Gigabit) { SharesMemory = sharesMemory }) { RegionBytes = regionBytes };

    /// <summary>Makes one call on every rank, and runs it to its end.</summary>
    public static TResult[] All<TResult>(
        this Simulation simulation, int ranks, Func<CollectiveFactory, int, Collective<TResult>> request, CollectiveOptions? options = null)
    {
        Task<TResult>[] calls =
            [.. Enumerable.Range(0, ranks).Select(rank => simulation.Submit(rank, requests => request(requests, rank), options))];
        simulation.Run();
        Assert.All(calls, call => Assert.True(call.IsCompleted));
        return [.. calls.Select(call => call.GetAwaiter().GetResult())];
    }

    public static SparseVector<float> Sum(this Simulation simulation, Inputs<float> inputs, CollectiveOptions options) =>
        simulation.All(inputs.Entries.Count, (requests, rank) => requests.AllReduce(inputs[rank]), options).Agreed($"{options}");
}
