using System.Diagnostics;

namespace SparCml.Cli.Bench;

/// <summary>Times an allreduce on real ranks.</summary>
internal sealed class LiveBench(Communicator world, Workload workload) : IDisposable
{
    // Long enough for the JIT to finish optimizing, and for pools and socket buffers to reach their size.
    private const double FirstWarmUpSeconds = 1;
    private const double LaterWarmUpSeconds = 0.25;
    private const double TimedSeconds = 0.3;

    private static readonly CollectiveOptions s_largest = new() { Reduction = Reduction.Max };

    private readonly SparseVector<float> _input = workload.Input(world.Rank);
    private readonly PlainSum? _expected = world.Rank == 0 ? new PlainSum(workload) : null;
    private bool _isWarm;

    public async Task<Measurement> MeasureAsync(CollectiveOptions options, int? rounds, CancellationToken cancellation)
    {
        double roundSeconds = await WarmUpAsync(options, cancellation);
        double[] seconds = new double[rounds ?? (int)Math.Clamp(TimedSeconds / roundSeconds, 9, 999)];
        long allocated = GC.GetTotalAllocatedBytes(precise: true);
        long bytes = await RunAsync(options, seconds, cancellation);
        allocated = (GC.GetTotalAllocatedBytes(precise: true) - allocated) / seconds.Length;

        using SparseVector<float> result = await world.AllReduceAsync(_input, options, cancellation);
        Algorithm chosen = world.Host.Engine.Planner.LastAlgorithm;
        double print = Measurement.Fingerprint(result), wrong = _expected?.Matches(result, world.Size, options.Compression) == false ? 1 : 0;
        double[] worst = [bytes, allocated, wrong, print, -print, _expected?.Count ?? 0], entries = [_input.Count];
        await world.AllReduceInPlaceAsync<double>(worst, s_largest, cancellation);
        await world.AllReduceInPlaceAsync<double>(seconds, s_largest, cancellation);
        await world.AllReduceInPlaceAsync<double>(entries, cancellationToken: cancellation);
        return new Measurement(options.Algorithm, chosen, seconds)
        {
            BytesSent = (long)worst[0],
            AllocatedBytes = (long)worst[1],
            Verified = worst[2] == 0 && worst[3] == -worst[4],
            ResultEntries = (int)worst[5],
            InputEntries = entries[0] / world.Size,
        };
    }

    public void Dispose() => _input.Dispose();

    /// <returns>The most bytes that this rank sent in a round.</returns>
    private async Task<long> RunAsync(CollectiveOptions options, double[] seconds, CancellationToken cancellation)
    {
        long bytes = 0;
        for (int round = 0; round < seconds.Length; round++)
        {
            await world.BarrierAsync(cancellation);
            long sentBefore = world.BytesSent, start = Stopwatch.GetTimestamp();
            using SparseVector<float> sum = await world.AllReduceAsync(_input, options, cancellation);
            seconds[round] = (double)(Stopwatch.GetTimestamp() - start) / Stopwatch.Frequency;
            bytes = Math.Max(bytes, world.BytesSent - sentBefore);
        }

        return bytes;
    }

    /// <returns>The time of a warm round, the same on every rank.</returns>
    private async Task<double> WarmUpAsync(CollectiveOptions options, CancellationToken cancellation)
    {
        await world.BarrierAsync(cancellation);
        var clock = Stopwatch.StartNew();
        double enoughSeconds = _isWarm ? LaterWarmUpSeconds : FirstWarmUpSeconds;
        _isWarm = true;
        for (int rounds = 2; ; rounds = Math.Min(2 * rounds, 512))
        {
            double[] seconds = new double[rounds];
            await RunAsync(options, seconds, cancellation);
            double[] agreed = [clock.Elapsed.TotalSeconds, seconds.Min()];
            await world.AllReduceInPlaceAsync<double>(agreed, s_largest, cancellation);
            if (agreed[0] >= enoughSeconds)
                return agreed[1];
        }
    }
}
