using CsCheck;
using SparCml.Testing;

namespace SparCml.Tests.Faults;

/// <summary>How sends and receives are matched, and how they fail.</summary>
public sealed class TransferScenarios
{
    private static readonly CollectiveOptions s_impatient = new() { Timeout = TimeSpan.FromMilliseconds(200) };

    [Fact]
    public async Task Whatever_the_order_of_posting_each_receive_gets_the_oldest_send_of_its_group_source_and_tag()
    {
        await using LocalGroup group = await LocalGroup.StartAsync(3);
        Communicator[][] groups = [[.. group], [.. group.Select(rank => rank.CreateSubGroup([2, 0, 1])).OrderBy(rank => rank.Rank)]];
        Gen.Select(Gen.Select(Gen.Int[0, 1], Gen.Int[0, 2], Gen.Int[1, 2], Gen.Int[0, 2]).Array[1, 30], Gen.Int).Holds(drawn =>
        {
            ((int Group, int From, int Offset, int Tag)[] routes, int seed) = drawn;
            var random = new Random(seed);
            Queue<int> sends = new(Enumerable.Range(0, routes.Length));
            Queue<int> receives = new(sends.GroupBy(message => routes[message]).OrderBy(_ => random.Next()).SelectMany(alike => alike));
            int[] arrived = new int[routes.Length];
            List<Task> calls = [];
            while (sends.Count + receives.Count > 0)
            {
                bool isSend = random.Next(sends.Count + receives.Count) < sends.Count;
                int message = (isSend ? sends : receives).Dequeue();
                (int within, int from, int offset, int tag) = routes[message];
                int to = (from + offset) % 3;
                calls.Add(isSend
                    ? groups[within][from].SendAsync<int>(new[] { message }, to, tag)
                    : groups[within][to].ReceiveAsync(arrived.AsMemory(message, 1), from, tag));
            }

            Task.WhenAll(calls).Soon().GetAwaiter().GetResult();
            Assert.Equal(Enumerable.Range(0, routes.Length), arrived);
        }, count: 50);
    }

    [Fact]
    public async Task A_program_may_use_more_tags_than_a_rank_has_streams()
    {
        await using LocalGroup pair = await LocalGroup.StartAsync(2);
        foreach (int[] tags in Enumerable.Range(0, 66_000).Chunk(500))
        {
            Task[] sends = Array.ConvertAll(tags, tag => pair[0].SendAsync<byte>(default, 1, tag));
            await Task.WhenAll([.. sends, .. tags.Select(tag => pair[1].ReceiveAsync<byte>(default, 0, tag))]).Soon();
        }

        Exception? refusal = await Record.ExceptionAsync(() => pair.OnAll(rank => rank.BarrierAsync(new() { Name = "a new stream" })));
        Assert.Null(refusal);
    }

    [Fact]
    public async Task Too_little_room_or_another_type_fails_both_ranks_and_the_next_transfer_works()
    {
        await using LocalGroup pair = await LocalGroup.StartAsync(2);
        await BothFail("has 3 Single values, and the receive has room for 2", pair[1].ReceiveAsync<float>(new float[2], 0));
        await BothFail("Transfer\\(float\\).*Transfer\\(int\\)", pair[1].ReceiveAsync<int>(new int[3], 0));
        Task<Received> fitting = pair[1].ReceiveAsync<float>(new float[3], 0);
        await pair[0].SendAsync<float>(new float[3], 1).Soon();
        Assert.Equal(new Received(0, 3), await fitting.Soon());

        async Task BothFail(string expected, Task receive)
        {
            foreach (Task call in (Task[])[pair[0].SendAsync<float>(new float[3], 1), receive])
                Assert.Matches(expected, (await Assert.ThrowsAnyAsync<CollectiveException>(call.Soon)).Message);
        }
    }

    [Fact]
    public async Task A_receive_that_ends_unmatched_takes_no_send_but_a_send_that_does_fails_its_receive()
    {
        await using LocalGroup pair = await LocalGroup.StartAsync(2);
        using var cancel = new CancellationTokenSource();
        Task cancelled = pair[1].ReceiveAsync<int>(new int[1], 0, cancellationToken: cancel.Token);
        Exception late = await Assert.ThrowsAsync<CollectiveTimeoutException>(pair[1].ReceiveAsync<int>(default, 0, 0, s_impatient).Soon);
        Assert.Equal("Rank 1 waited 0.2 s for a receive from rank 0 with tag 0: nothing was sent.", late.Message);
        await cancel.CancelAsync();
        await Assert.ThrowsAnyAsync<OperationCanceledException>(cancelled.Soon);

        late = await Assert.ThrowsAsync<CollectiveTimeoutException>(pair[0].SendAsync<int>(new int[1], 1, 0, s_impatient).Soon);
        Assert.Equal("Rank 0 waited 0.2 s for a send to rank 1 with tag 0: rank 1 never made it.", late.Message);
        Task second = pair[0].SendAsync<int>(new int[2], 1);
        await Assert.ThrowsAsync<CollectiveTimeoutException>(pair[1].ReceiveAsync<int>(new int[2], 0).Soon);
        Assert.Equal(2, (await pair[1].ReceiveAsync<int>(new int[2], 0).Soon()).Length);
        await second.Soon();
    }

    [Fact]
    public async Task A_loss_fails_the_transfers_that_the_rank_could_have_had_a_part_in_and_no_others()
    {
        var network = new FaultyNetwork();
        await using LocalGroup group = await LocalGroup.StartAsync(3, network: network);
        Task unaffected = group[0].ReceiveAsync<int>(default, 1, tag: 1);
        Task[] affected =
            [group[0].ReceiveAsync<int>(default, 2), group[0].ReceiveAsync<int>(default, null), group[1].SendAsync<int>(default, 2)];
        network.Kill(2);
        foreach (Task call in affected)
            Assert.Equal([2], (await Assert.ThrowsAsync<RankLostException>(call.Soon)).Ranks);
        await Assert.ThrowsAsync<RankLostException>(group[0].ReceiveAsync<int>(default, 2).Soon);
        await Task.WhenAll(unaffected, group[1].SendAsync<int>(default, 0, tag: 1)).Soon();
    }

    [Fact]
    public async Task A_receive_from_any_rank_fails_only_when_the_last_other_has_left()
    {
        await using LocalGroup group = await LocalGroup.StartAsync(3);
        Task<Received>[] receives = [group[0].ReceiveAsync<int>(default, null), group[0].ReceiveAsync<int>(default, null)];
        Task ownOfLeaver = group[1].ReceiveAsync<int>(default, 2);
        await group[1].DisposeAsync();
        await Assert.ThrowsAsync<ObjectDisposedException>(ownOfLeaver.Soon);
        await group[2].SendAsync<int>(default, 0).Soon();
        await group[2].DisposeAsync();
        Assert.Equal(2, (await receives[0].Soon()).Source);
        await Assert.ThrowsAsync<RankLostException>(receives[1].Soon);
    }

    [Fact]
    public async Task A_peer_that_is_no_other_rank_is_refused_at_once()
    {
        await using LocalGroup pair = await LocalGroup.StartAsync(2);
        Assert.All((int[])[-1, 0, 2], peer =>
        {
            Assert.Throws<ArgumentOutOfRangeException>(() => { _ = pair[0].SendAsync<int>(default, peer); });
            Assert.Throws<ArgumentOutOfRangeException>(() => { _ = pair[0].ReceiveAsync<int>(default, peer); });
        });
        Assert.Throws<ArgumentException>(() => { _ = pair[0].SendAsync<int>(default, 1, options: new() { Name = "named" }); });
    }
}
