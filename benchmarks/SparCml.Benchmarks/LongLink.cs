using System.Diagnostics;
using SparCml.Cli.Bench;
using SparCml.Cli.Launch;

namespace SparCml.Benchmarks;

/// <summary>How much of a link of 1 Gbit with 50 ms of round trip an allreduce of 64 MiB uses. Both ranks are in this process.</summary>
internal static class LongLink
{
    private const double BytesPerSecond = 1e9 / 8;
    private const double DelaySeconds = 25e-3;

    public static async Task<bool> RunAsync()
    {
        int seedPort = Launcher.FreePort();
        int[] dataPorts = [Launcher.FreePort(), Launcher.FreePort()];
        using var first = new DelayLine(dataPorts[0], BytesPerSecond, DelaySeconds);
        using var second = new DelayLine(dataPorts[1], BytesPerSecond, DelaySeconds);
        Communicator[] ranks = await Task.WhenAll(JoinAsync(seedPort, dataPorts[0], first), JoinAsync(0, dataPorts[1], second));
        try
        {
            return await MeasureAsync(ranks, "dense floats", new Workload(2, 1 << 24, 1, Pattern.Uniform))
                & await MeasureAsync(ranks, "index-value pairs", new Workload(2, 1 << 28, 1.0 / 32, Pattern.Uniform));
        }
        finally
        {
            await Task.WhenAll(ranks.Select(rank => rank.DisposeAsync().AsTask()));
        }

        Task<Communicator> JoinAsync(int port, int dataPort, DelayLine line) => Communicator.JoinAsync(new JoinOptions
        {
            Config = $$"""
                sparcml {
                  ranks = 2, transport = tcp, seed-nodes = ["127.0.0.1:{{seedPort}}"]
                  port = {{port}}, data-port = {{dataPort}}, advertised-data-port = {{line.Port}}
                }
                """,
        });
    }

    private static async Task<bool> MeasureAsync(Communicator[] ranks, string what, Workload workload)
    {
        using SparseVector<float> left = workload.Input(0), right = workload.Input(1);
        var shares = new List<double>();
        for (int run = 0; run < Timing.Runs; run++)
        {
            long sentBefore = ranks[0].BytesSent;
            long start = Stopwatch.GetTimestamp();
            SparseVector<float>[] sums = await Task.WhenAll(ranks[0].AllReduceAsync(left), ranks[1].AllReduceAsync(right));
            shares.Add((ranks[0].BytesSent - sentBefore) / BytesPerSecond / Stopwatch.GetElapsedTime(start).TotalSeconds);
            Array.ForEach(sums, sum => sum.Dispose());
        }

        return Timing.Report($"64 MiB of {what}, the share of the link (first call {shares[0]:0.00})", Timing.Median(shares), least: 0.8);
    }
}
