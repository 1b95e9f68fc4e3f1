using System.Diagnostics;
using System.Runtime;

namespace SparCml.Cli.Bench;

/// <summary>Times an allreduce on real ranks.</summary>
internal sealed class LiveBench(Communicator world, Workload workload) : IDisposable
{
    private const double QuietSeconds = 0.4;
    private const double ShortestFirstWarmUpSeconds = 1.5;
    private const double BriefWarmUpSeconds = 0.02;
    private const double TimedSeconds = 0.3;

    private static readonly CollectiveOptions s_largest = new() { Reduction = Reduction.Max };

    private readonly SparseVector<float> _input = workload.Input(world.Rank);
    private readonly PlainSum? _expected = world.Rank == 0 ? new PlainSum(workload) : null;
    private readonly Stopwatch _age = Stopwatch.StartNew();

    // Each process compiles for itself, so ranks that share a core take that much longer over it.
    private readonly double _longestWarmUpSeconds = 5 * Math.Clamp(world.Size / Environment.ProcessorCount, 1, 4);
    private SparseVector<float>? _denseInput;

    /// <summary>Whether this process has run the same algorithms before, so that a brief warm-up is enough.</summary>
    public bool IsCompiled { get; init; }

    public async Task<Measurement> MeasureAsync(CollectiveOptions options, int? rounds, CancellationToken cancellation)
    {
        double roundSeconds = await WarmUpAsync(options, cancellation);
        double[] seconds = new double[rounds ?? (int)Math.Clamp(TimedSeconds / roundSeconds, 9, 999)];
        long allocated = GC.GetTotalAllocatedBytes(precise: true);
        long bytes = await RunAsync(options, seconds, cancellation);
        allocated = (GC.GetTotalAllocatedBytes(precise: true) - allocated) / seconds.Length;

        using SparseVector<float> result = await world.AllReduceAsync(InputFor(options), options, cancellation);
        Algorithm chosen = world.LastAlgorithm;
        double fingerprint = Measurement.Fingerprint(result);
        bool isWrong = _expected?.Matches(result, world.Size, options.Compression) == false;
        // The ranks hold the same result if their largest fingerprint is also their smallest.
        double[] worst = [bytes, allocated, isWrong ? 1 : 0, fingerprint, -fingerprint, _expected?.Count ?? 0];
        double[] entries = [_input.Count];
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

    public void Dispose()
    {
        _input.Dispose();
        _denseInput?.Dispose();
    }

    /// <summary>The baseline starts from a dense vector, as its users do, and is not charged for making one.</summary>
    private SparseVector<float> InputFor(CollectiveOptions options) =>
        options.Algorithm is Algorithm.Dense or Algorithm.DenseRing
            ? _denseInput ??= SparseVector.CreateDense<float>(_input.ToArray())
            : _input;

    /// <returns>The most bytes that this rank sent in a round.</returns>
    private async Task<long> RunAsync(CollectiveOptions options, double[] seconds, CancellationToken cancellation)
    {
        long bytes = 0;
        for (int round = 0; round < seconds.Length; round++)
        {
            await world.BarrierAsync(cancellation);
            long sentBefore = world.BytesSent;
            long start = Stopwatch.GetTimestamp();
            using SparseVector<float> sum = await world.AllReduceAsync(InputFor(options), options, cancellation);
            seconds[round] = (double)(Stopwatch.GetTimestamp() - start) / Stopwatch.Frequency;
            bytes = Math.Max(bytes, world.BytesSent - sentBefore);
        }

        return bytes;
    }

    /// <summary>Runs rounds until the JIT has gone quiet on every rank, by when pools and socket buffers have their size too.</summary>
    /// <returns>The time of a warm round, the same on every rank.</returns>
    private async Task<double> WarmUpAsync(CollectiveOptions options, CancellationToken cancellation)
    {
        await world.BarrierAsync(cancellation);
        Stopwatch total = Stopwatch.StartNew();
        Stopwatch quiet = Stopwatch.StartNew();
        TimeSpan compiled = JitInfo.GetCompilationTime();
        for (int rounds = 2; ;)
        {
            double[] seconds = new double[rounds];
            await RunAsync(options, seconds, cancellation);
            if ((JitInfo.GetCompilationTime() - compiled).TotalSeconds > QuietSeconds / 20)
            {
                compiled = JitInfo.GetCompilationTime();
                quiet.Restart();
            }

            bool isWarm = total.Elapsed.TotalSeconds > (IsCompiled ? BriefWarmUpSeconds : _longestWarmUpSeconds)
                || (quiet.Elapsed.TotalSeconds > QuietSeconds && _age.Elapsed.TotalSeconds > ShortestFirstWarmUpSeconds);
            double[] agreed = [isWarm ? 0 : 1, seconds.Min()];
            await world.AllReduceInPlaceAsync<double>(agreed, s_largest, cancellation);
            if (agreed[0] == 0)
                return agreed[1];
            rounds = (int)Math.Clamp(QuietSeconds / 8 / agreed[1], 1, 500);
        }
    }
}
