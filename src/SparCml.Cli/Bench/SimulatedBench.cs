using System.Runtime.InteropServices;
using SparCml.Testing;

namespace SparCml.Cli.Bench;

/// <summary>The link that each simulated rank has.</summary>
internal readonly record struct SimulatedLink(double BitsPerSecond, double LatencySeconds);

/// <summary>Runs an allreduce on simulated ranks. The sums are real; the time is virtual.</summary>
internal sealed class SimulatedBench(Workload workload, SimulatedLink link) : IDisposable
{
    // The first call of a kind has no earlier result to plan from.
    private const int WarmUpRounds = 1;

    private readonly SparseVector<float>[] _inputs = [.. Enumerable.Range(0, workload.Ranks).Select(workload.Input)];
    private readonly PlainSum _expected = new(workload);

    /// <summary>A link with the defaults for what is not given.</summary>
    public static SimulatedLink Link(double? bitsPerSecond, double? latencySeconds) => new(bitsPerSecond ?? 10e9, latencySeconds ?? 20e-6);

    public Measurement Measure(CollectiveOptions options, int? rounds, CancellationToken cancellation)
    {
        using var group = new SimulatedGroup(workload.Ranks, link.BitsPerSecond, link.LatencySeconds);
        bool plans = options.Algorithm is Algorithm.Auto or Algorithm.SplitAllgather or Algorithm.RecursiveHalving or Algorithm.HostSum;
        for (int round = 0; plans && round < WarmUpRounds; round++)
            Discard(group.AllReduce(_inputs, options, cancellation));

        double[] seconds = new double[rounds ?? 1];
        for (int round = 0; round < seconds.Length - 1; round++)
            seconds[round] = Discard(group.AllReduce(_inputs, options, cancellation));
        long allocatedBefore = GC.GetAllocatedBytesForCurrentThread();
        SimulatedRound last = group.AllReduce(_inputs, options, cancellation);
        long allocated = GC.GetAllocatedBytesForCurrentThread() - allocatedBefore;
        bool verified = _expected.Matches(last.Results[0], workload.Ranks, options.Compression)
            && last.Results.All(sum => SameBits(sum, last.Results[0]));
        seconds[^1] = Discard(last);
        return new Measurement(options.Algorithm, last.Algorithm, seconds)
        {
            BytesSent = last.BytesSent,
            AllocatedBytes = allocated / workload.Ranks,
            Verified = verified,
            ResultEntries = _expected.Count,
            InputEntries = _inputs.Average(input => input.Count),
        };
    }

    public void Dispose() => Array.ForEach(_inputs, input => input.Dispose());

    /// <summary>Disposes a round's results, and returns its seconds.</summary>
    private static double Discard(SimulatedRound round)
    {
        foreach (SparseVector<float> sum in round.Results)
            sum.Dispose();
        return round.Seconds;
    }

    private static bool SameBits(SparseVector<float> a, SparseVector<float> b) =>
        a.Indices.SequenceEqual(b.Indices) && MemoryMarshal.AsBytes(a.Values).SequenceEqual(MemoryMarshal.AsBytes(b.Values));
}
