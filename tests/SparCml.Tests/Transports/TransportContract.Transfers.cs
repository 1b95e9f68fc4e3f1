namespace SparCml.Tests.Transports;

// Sends and receives.
public abstract partial class TransportContract
{
    [Theory]
    [InlineData(0)]
    [InlineData(3)]
    [InlineData(3_000_000)]
    public Task Each_rank_receives_what_the_one_before_it_sends(int length) => groups[3].OnAll(async rank =>
    {
        int before = (rank.Rank + 2) % 3;
        int[] room = new int[length + 1];
        Task sent = rank.SendAsync<int>(Enumerable.Range(rank.Rank, length).ToArray(), destination: (rank.Rank + 1) % 3);
        Assert.Equal(new Received(before, length), await rank.ReceiveAsync<int>(room, before));
        await sent;
        Assert.True(room.AsSpan().SequenceEqual([.. Enumerable.Range(before, length), 0]));
    });

    [Fact]
    public Task Tags_match_in_any_order_and_a_senders_messages_keep_theirs() => groups[3].OnAll(async rank =>
    {
        if (rank.Rank != 1)
        {
            await Task.WhenAll(Enumerable.Range(0, 6).Select(number => rank.SendAsync<long>(new long[] { number }, 1, tag: number % 2)));
            return;
        }

        List<long>[] bySender = [[], [], []];
        long[] value = [0];
        foreach (int tag in (int[])[1, 1, 1, 1, 1, 1, 0, 0, 0, 0, 0, 0])
            bySender[(await rank.ReceiveAsync<long>(value, source: null, tag)).Source].Add(value[0]);
        Assert.Equal([[1, 3, 5, 0, 2, 4], [], [1, 3, 5, 0, 2, 4]], bySender);
    });
}
