namespace SparCml.Tests.Programs;

/// <summary>A program that awaits its first calls, fills the thread pool, and from then on blocks, as a Torch loop does.</summary>
internal static class BlockingRank
{
    public static async Task RunAsync()
    {
        await using Communicator world = await Communicator.JoinAsync();
        // From here on this code runs on one of the rank's own threads, unless the barrier was over at once.
        await world.BarrierAsync();

        using var release = new ManualResetEventSlim();
        Assert.True(ThreadPool.SetMaxThreads(Environment.ProcessorCount, Environment.ProcessorCount));
        for (int item = 0; item < 1000; item++)
            ThreadPool.UnsafeQueueUserWorkItem(_ => release.Wait(), null);

        int[][] values = [[1], [1], [1]];
        world.AllReduceInPlaceAsync<int>(values[0]).GetAwaiter().GetResult();
        Task.WhenAll(world.AllReduceInPlaceAsync<int>(values[1]), world.BarrierAsync()).GetAwaiter().GetResult();

        // An await cannot stand here: if the call ends while the await is being set up, the runtime itself resumes it on the pool.
        world.BarrierAsync()
            .ContinueWith(BlockAfter, CancellationToken.None, TaskContinuationOptions.ExecuteSynchronously, TaskScheduler.Default)
            .GetAwaiter().GetResult();
        release.Set();
        SparCml.Cli.Output.Line(string.Join(' ', values.Select(value => value[0])));
        await Eventually.True(() => ThreadPool.PendingWorkItemCount == 0);

        void BlockAfter(Task barrier)
        {
            barrier.GetAwaiter().GetResult();
            world.AllReduceInPlaceAsync<int>(values[2]).GetAwaiter().GetResult();
        }
    }
}
