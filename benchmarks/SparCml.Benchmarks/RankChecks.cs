using System.Diagnostics;
using SparCml.Cli.Bench;

namespace SparCml.Benchmarks;

/// <summary>Measurements that each rank of <c>sparcml run</c> makes of itself.</summary>
internal static class RankChecks
{
    /// <summary>Prints memory and handle counts along 100,000 collectives of every algorithm.</summary>
    public static async Task SoakAsync()
    {
        await using Communicator world = await Communicator.JoinAsync();
        SparseVector<float>[] inputs = [.. Enumerable.Range(0, 11)
            .Select(seed => new Workload(world.Size, 5000, 0.002 * seed * seed, Pattern.Uniform, seed).Input(world.Rank))];
        for (int call = 1; call <= 100_000; call++)
        {
            (await world.AllReduceAsync(inputs[call % inputs.Length], new() { Algorithm = (Algorithm)(call % 8) })).Dispose();
            if (call % 20_000 != 0)
                continue;
            using var self = Process.GetCurrentProcess();
            Console.WriteLine(
                $"rank {world.Rank} after {call}: heap {GC.GetTotalMemory(true) / 1e6:0.00} MB, resident {self.WorkingSet64 / 1e6:0} MB, {self.HandleCount} handles");
        }
    }

    /// <summary>Rank 0 sends itself a signal, and the others print how long it took their waiting call to fail.</summary>
    public static async Task DetectAsync(string signal)
    {
        await using Communicator world = await Communicator.JoinAsync(new JoinOptions { LoggerFactory = Cli.Output.Log });
        await world.BarrierAsync();
        var clock = Stopwatch.StartNew();
        if (world.Rank == 0)
        {
            Process.Start("sh", ["-c", "kill -s \"$0\" \"$1\"", signal, $"{Environment.ProcessId}"]).Dispose();
            await Task.Delay(TimeSpan.FromMinutes(1));
        }

        try
        {
            await world.BarrierAsync();
        }
        catch (RankLostException lost)
        {
            (int rank, double noticed) = (world.Rank, clock.Elapsed.TotalSeconds);
            await world.RegroupAsync();
            Console.WriteLine($"rank {rank} after {noticed:0.000} s: {lost.Message} Regrouped after {clock.Elapsed.TotalSeconds:0.000} s.");
        }
    }

    /// <summary>One rank floods its thread pool and computes for longer than the failure timeout, while the others wait for it.</summary>
    public static async Task StarveAsync()
    {
        await using Communicator world = await Communicator.JoinAsync();
        if (world.Rank == 1)
        {
            DateTime until = DateTime.UtcNow.AddSeconds(25);
            for (int i = 0; i < 5000; i++)
                ThreadPool.QueueUserWorkItem(_ => Thread.Sleep(Math.Max(0, (int)(until - DateTime.UtcNow).TotalMilliseconds)));
            SpinWait.SpinUntil(() => DateTime.UtcNow > until);
        }

        await world.BarrierAsync();
        await Task.Delay(TimeSpan.FromSeconds(8));
        await world.BarrierAsync();
        Console.WriteLine($"rank {world.Rank}: all {world.Size} ranks are still there.");
    }
}
