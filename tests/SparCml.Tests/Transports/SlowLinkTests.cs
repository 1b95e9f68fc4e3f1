namespace SparCml.Tests.Transports;

/// <summary>Control does not wait behind bulk data, and bytes that move count as life and as progress.</summary>
public sealed class SlowLinkTests
{
    private const int TenMegabits = 1_250_000;

    public static TheoryData<string> Transports => [.. SlowGroup.Transports];

    public static IEnumerable<object[]> Endings =>
        from transport in SlowGroup.Transports
        from ending in (string[])["cancel", "timeout", "loss"]
        select new object[] { transport, ending };

    [Theory]
    [MemberData(nameof(Endings))]
    public async Task Once_an_in_place_call_has_failed_nothing_reads_its_memory(string transport, string ending)
    {
        await using SlowGroup group = await SlowGroup.StartAsync(transport, ranks: 3, TenMegabits);
        using var memory = new WatchedMemory(4 << 20, 1);
        using var cancellation = new CancellationTokenSource();
        var options = new CollectiveOptions
        {
            Algorithm = Algorithm.SplitAllgather,
            Timeout = ending == "timeout" ? TimeSpan.FromMilliseconds(300) : null,
        };

        // No other rank makes the call, so its data lies in the queues, on the wire, and among the peers' early messages.
        Task call = group[0].AllReduceInPlaceAsync(memory.Memory, options, cancellation.Token);
        Task<bool> wasPinnedAtTheEnd = call.ContinueWith(_ => memory.IsPinned, TaskContinuationOptions.ExecuteSynchronously);
        await Eventually.True(() => group[0].BytesSent > 1 << 20);
        if (ending == "cancel")
            await cancellation.CancelAsync();
        else if (ending == "loss")
            await Task.WhenAll(group[1].DisposeAsync().AsTask(), group[2].DisposeAsync().AsTask());

        Assert.False(await wasPinnedAtTheEnd.Soon());
        Assert.False(call.IsCompletedSuccessfully);
    }

    [Theory]
    [MemberData(nameof(Transports))]
    public async Task A_peer_never_sums_what_was_written_after_a_cancel(string transport)
    {
        await using SlowGroup group = await SlowGroup.StartAsync(transport, ranks: 2, TenMegabits);
        float[][] values = [[.. Enumerable.Repeat(1f, 4 << 20)], [.. Enumerable.Repeat(2f, 4 << 20)]];
        using var cancellation = new CancellationTokenSource();
        Task cancelled = group[0].AllReduceInPlaceAsync<float>(values[0], null, cancellation.Token);
        Task other = group[1].AllReduceInPlaceAsync<float>(values[1]);
        await Eventually.True(() => group[0].BytesSent > 1 << 20);
        await cancellation.CancelAsync();
        await Assert.ThrowsAnyAsync<OperationCanceledException>(cancelled.Soon);
        Array.Fill(values[0], 100);

        Assert.Equal("Rank 0 cancelled the call.", (await Assert.ThrowsAsync<CollectiveException>(other.Soon)).Message);
        Assert.Equal([2], values[1].Distinct());
    }

    [Fact]
    public Task An_abort_passes_the_data_of_any_collective_and_what_was_not_sent_is_dropped() => OnEveryTransport(async transport =>
    {
        // Each call's data would take more than two minutes, which is longer than the test waits.
        const int BytesPerSecond = 250_000;
        await using SlowGroup group = await SlowGroup.StartAsync(transport, ranks: 2, BytesPerSecond);
        using SparseVector<float> large = SparseVector.CreateDense<float>([.. Enumerable.Repeat(1f, 16 << 20)]);
        Func<Communicator, CancellationToken, Task>[] collectives =
        [
            (rank, token) => rank.AllReduceAsync(large, token),
            (rank, token) => rank.BroadcastAsync(large, root: 0, null, token),
            (rank, token) => rank.ReduceAsync(large, root: 1, null, token),
        ];
        foreach (Func<Communicator, CancellationToken, Task> collective in collectives)
        {
            using var cancellation = new CancellationTokenSource();
            long sentBefore = group[0].BytesSent;
            Task sending = collective(group[0], default);
            Task cancelled = collective(group[1], cancellation.Token);
            await Eventually.True(() => group[0].BytesSent - sentBefore > 16 << 20);
            long relayedBefore = group.RelayedBytes;
            await cancellation.CancelAsync();

            await Assert.ThrowsAnyAsync<OperationCanceledException>(cancelled.Soon);
            // The root of a broadcast is done once it has queued its data.
            if (collective != collectives[1])
                Assert.Equal("Rank 1 cancelled the call.", (await Assert.ThrowsAsync<CollectiveException>(sending.Soon)).Message);
            await group.Ranks.OnAll(rank => rank.BarrierAsync());
            // Two seconds' worth of a 10 Mbit link, in each direction.
            Assert.InRange(group.RelayedBytes - relayedBefore, 0, 2 * 2 * TenMegabits);
        }
    });

    [Fact]
    public Task A_call_does_not_time_out_while_its_bytes_move_between_other_ranks() => OnEveryTransport(async transport =>
    {
        await using SlowGroup group = await SlowGroup.StartAsync(transport, ranks: 3, TenMegabits, "sparcml.call-timeout = 2s");
        float[][] values = [.. group.Ranks.Select(rank => Enumerable.Repeat(rank.Rank + 1f, 800_000).ToArray())];

        // Rank 2 hears nothing while rank 1 hands its input to rank 0, nor does rank 1 while the other two halve and gather.
        // Rank 2 then waits in the barrier for as long as the result takes to reach rank 1.
        await group.Ranks.OnAll(async rank =>
        {
            await rank.AllReduceInPlaceAsync<float>(values[rank.Rank], new() { Algorithm = Algorithm.RecursiveHalving });
            await rank.BarrierAsync();
        });
        Assert.All(values, sum => Assert.Equal([6], sum.Distinct()));
    });

    [Fact]
    public Task A_rank_is_alive_while_one_frame_takes_longer_than_both_timeouts() => OnEveryTransport(async transport =>
    {
        const string Timeouts = "sparcml { failure-timeout = 2s, call-timeout = 2s }";
        await using SlowGroup group = await SlowGroup.StartAsync(transport, ranks: 2, bytesPerSecond: 80_000, Timeouts);
        float[][] values = [[.. Enumerable.Repeat(1f, 64 << 10)], [.. Enumerable.Repeat(2f, 64 << 10)]];
        await group.Ranks.OnAll(
            rank => rank.AllReduceInPlaceAsync<float>(values[rank.Rank], new() { Algorithm = Algorithm.RecursiveDoubling }));
        Assert.All(values, sum => Assert.Equal([3], sum.Distinct()));

        Array.Fill(values[0], 5);
        await group.Ranks.OnAll(async rank =>
        {
            await rank.BroadcastInPlaceAsync<float>(values[rank.Rank], root: 0);
            await rank.BarrierAsync();
        });
        Assert.Equal([5], values[1].Distinct());
    });

    [Fact]
    public async Task The_traffic_of_other_calls_does_not_keep_a_call_alive_that_a_rank_never_makes()
    {
        await using SlowGroup group = await SlowGroup.StartAsync("tcp", ranks: 2, TenMegabits);
        Task abandoned = group[0].BarrierAsync(new() { Name = "abandoned", Timeout = TimeSpan.FromSeconds(1) });
        for (int call = 0; !abandoned.IsCompleted; call++)
        {
            Assert.InRange(call, 0, 200);
            await group.Ranks.OnAll(rank => rank.AllReduceInPlaceAsync<float>(Enumerable.Repeat(1f, 100_000).ToArray()));
        }

        Assert.EndsWith("rank 1 never made it.", (await Assert.ThrowsAsync<CollectiveTimeoutException>(() => abandoned)).Message);
    }

    /// <summary>Side by side, since these tests do little but wait for the link.</summary>
    private static Task OnEveryTransport(Func<string, Task> test) => Task.WhenAll(SlowGroup.Transports.Select(async transport =>
    {
        if (await Record.ExceptionAsync(() => test(transport)) is { } error)
            Assert.Fail($"On {transport}: {error}");
    }));
}
