using System.Diagnostics;
using System.Runtime.CompilerServices;
using SparCml.Cli.Bench;

namespace SparCml.Benchmarks;

/// <summary>Measurements that each rank of <c>sparcml run</c> makes of itself.</summary>
internal static class RankChecks
{
    /// <summary>Prints memory and handle counts along 100,000 collectives of every algorithm, and some long ones in place.</summary>
    public static async Task SoakAsync()
    {
        await using Communicator world = await Communicator.JoinAsync();
        SparseVector<float>[] inputs = [.. Enumerable.Range(0, 11)
            .Select(seed => new Workload(world.Size, 5000, 0.002 * seed * seed, Pattern.Uniform, seed).Input(world.Rank))];
        Algorithm[] algorithms = Enum.GetValues<Algorithm>();
        float[] dense = new float[1 << 18];
        for (int call = 1; call <= 100_000; call++)
        {
            var options = new CollectiveOptions { Algorithm = algorithms[call % algorithms.Length] };
            (await world.AllReduceAsync(inputs[call % inputs.Length], options)).Dispose();
            if (call % 100 == 0)
                await world.AllReduceInPlaceAsync<float>(dense);
            if (call % 20_000 != 0)
                continue;
            using var self = Process.GetCurrentProcess();
            Console.WriteLine(
                $"rank {world.Rank} after {call}: heap {GC.GetTotalMemory(true) / 1e6:0.00} MB, "
                + $"resident {self.WorkingSet64 / 1e6:0} MB, {self.HandleCount} handles");
        }
    }

    /// <summary>Times an allreduce, a fixed amount of arithmetic that takes as long, and the two at once, in turns.</summary>
    public static async Task OverlapAsync()
    {
        await using Communicator world = await Communicator.JoinAsync();
        using SparseVector<float> input = new Workload(world.Size, 1 << 24, 0.00781, Pattern.Uniform).Input(world.Rank);
        long steps = 1 << 20;
        List<double[]> rounds = [];
        for (int round = -300; round < 201; round++)
        {
            double[] seconds = [await TimeAsync(true, 0), await TimeAsync(false, steps), await TimeAsync(true, steps)];
            await world.AllReduceInPlaceAsync<double>(seconds, new() { Reduction = Reduction.Max });
            if (round < 0)
                steps = (long)(steps * Math.Pow(seconds[0] / seconds[1], round < -200 ? 0.5 : 0.05));
            else
                rounds.Add(seconds);
        }

        (double a, double c, double b) = (Median(0), Median(1), Median(2));
        if (world.Rank == 0)
            Console.WriteLine($"allreduce {a:0.00} ms, computing {c:0.00} ms, both {b:0.00} ms: {100 * (a + c - b) / a:0}% hidden");

        double Median(int column) => 1e3 * Timing.Median(rounds.Select(seconds => seconds[column]));

        async Task<double> TimeAsync(bool sums, long work)
        {
            await world.BarrierAsync();
            long start = Stopwatch.GetTimestamp();
            Task<SparseVector<float>>? pending = sums ? world.AllReduceAsync(input) : null;
            Compute(work);
            if (pending is not null)
                (await pending).Dispose();
            return Stopwatch.GetElapsedTime(start).TotalSeconds;
        }
    }

    /// <summary>
    /// Times a small allreduce that is awaited, then one that is blocked on, from the thread that an await leaves a program on.
    /// </summary>
    public static async Task BlockingAsync()
    {
        await using Communicator world = await Communicator.JoinAsync();
        using SparseVector<float> input = new Workload(world.Size, 1024, 0.05, Pattern.Uniform).Input(world.Rank);
        double[] awaited = new double[50_000];
        double[] blocked = new double[50_000];
        for (int call = 0; call < awaited.Length; call++)
        {
            long start = Stopwatch.GetTimestamp();
            (await world.AllReduceAsync(input)).Dispose();
            awaited[call] = Stopwatch.GetElapsedTime(start).TotalMicroseconds;
        }

        for (int call = 0; call < blocked.Length; call++)
        {
            long start = Stopwatch.GetTimestamp();
            world.AllReduceAsync(input).GetAwaiter().GetResult().Dispose();
            blocked[call] = Stopwatch.GetElapsedTime(start).TotalMicroseconds;
        }

        if (world.Rank == 0)
            Console.WriteLine($"awaited {MedianOfLastHalf(awaited):0.0} us, blocked on {MedianOfLastHalf(blocked):0.0} us");

        static double MedianOfLastHalf(double[] times) => Timing.Median(times[(times.Length / 2)..]);
    }

    /// <summary>Prints the share of a core that a rank uses with nothing to do, or while it waits for a late rank.</summary>
    public static async Task IdleAsync()
    {
        await using Communicator world = await Communicator.JoinAsync();
        await Task.Delay(TimeSpan.FromSeconds(15));
        await world.BarrierAsync();
        (TimeSpan used, var clock) = (Environment.CpuUsage.TotalTime, Stopwatch.StartNew());
        if (world.Rank == 0)
            await Task.Delay(TimeSpan.FromSeconds(10));
        await world.BarrierAsync();
        Console.WriteLine(
            $"{(world.Rank == 0 ? "idle" : "waiting")}: {100 * (Environment.CpuUsage.TotalTime - used) / clock.Elapsed:0.0}% of a core");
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

    [MethodImpl(MethodImplOptions.NoInlining | MethodImplOptions.AggressiveOptimization)]
    private static double Compute(long steps)
    {
        double value = 0;
        for (long step = 0; step < steps; step++)
            value = (value * 0.5) + 1;
        return value;
    }
}
