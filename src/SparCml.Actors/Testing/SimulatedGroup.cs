using SparCml.Actors.Collectives;
using SparCml.Actors.Transports;

namespace SparCml.Testing;

/// <summary>The outcome of one simulated allreduce.</summary>
public sealed class SimulatedRound
{
    internal SimulatedRound(SparseVector<float>[] results, double seconds, long bytesSent, Algorithm algorithm)
    {
        Results = results;
        Seconds = seconds;
        BytesSent = bytesSent;
        Algorithm = algorithm;
    }

    /// <summary>Each rank's result, which the caller owns.</summary>
    public IReadOnlyList<SparseVector<float>> Results { get; }

    /// <summary>The virtual time until the last rank had its result.</summary>
    public double Seconds { get; }

    /// <summary>What the busiest rank sent, headers included.</summary>
    public long BytesSent { get; }

    /// <summary>The algorithm that ran.</summary>
    public Algorithm Algorithm { get; }
}

/// <summary>Predicts an allreduce on more ranks, or on other links, than are at hand. The sums are real, and the time is virtual.</summary>
/// <remarks>It runs on the calling thread, and is for one thread at a time. Like a real group, it plans from its earlier calls.</remarks>
public sealed class SimulatedGroup : IDisposable
{
    // The processor time that a network card takes for a message.
    private const double MessageSeconds = 1e-6;

    private readonly Simulation _simulation;
    private readonly int _ranks;

    /// <summary>Creates ranks that each have a core and a link of their own.</summary>
    public SimulatedGroup(int ranks, double bitsPerSecond, double latencySeconds)
    {
        ArgumentOutOfRangeException.ThrowIfNegativeOrZero(ranks);
        ArgumentOutOfRangeException.ThrowIfGreaterThan(ranks, JoinSettings.MaxRanks);
        ArgumentOutOfRangeException.ThrowIfNegativeOrZero(bitsPerSecond);
        ArgumentOutOfRangeException.ThrowIfNegative(latencySeconds);
        _ranks = ranks;
        var link = new LinkCosts(latencySeconds, 8 / bitsPerSecond, MessageSeconds);
        _simulation = new Simulation(machines: [.. Enumerable.Range(0, ranks)], new Network(link));
    }

    /// <summary>Runs one allreduce of one input for each rank. After a cancellation the group can only be disposed.</summary>
    public SimulatedRound AllReduce(
        IReadOnlyList<SparseVector<float>> inputs, CollectiveOptions? options = null, CancellationToken cancellationToken = default)
    {
        ArgumentNullException.ThrowIfNull(inputs);
        if (inputs.Count != _ranks)
            throw new ArgumentException($"There are {inputs.Count} inputs for {_ranks} ranks.", nameof(inputs));
        long[] sentBefore = BytesSent();
        Task<SparseVector<float>>[] calls =
            [.. inputs.Select((input, rank) => _simulation.Submit(rank, factory => factory.AllReduce(input), options))];
        double seconds = _simulation.Run(cancellationToken);
        long busiestBytes = BytesSent().Zip(sentBefore, (after, before) => after - before).Max();
        SparseVector<float>[] results = Array.ConvertAll(calls, call => call.GetAwaiter().GetResult());
        return new SimulatedRound(results, seconds, busiestBytes, _simulation.Engine(0).Planner.LastAlgorithm);
    }

    /// <inheritdoc/>
    public void Dispose() => _simulation.Dispose();

    private long[] BytesSent() => [.. Enumerable.Range(0, _ranks).Select(rank => _simulation.Engine(rank).Outbox.BytesSent)];
}
