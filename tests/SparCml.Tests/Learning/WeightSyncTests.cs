using SparCml.Kernels.Coding;
using SparCml.Learning;
using SparCml.Testing;

namespace SparCml.Tests.Learning;

public sealed class WeightSyncTests
{
    private const int RowsOfEightBatches = 7200;

    private readonly FaultyNetwork _network = new();

    [Fact]
    public async Task A_new_rank_and_a_drifted_one_get_the_blocks_that_differ_and_the_others_only_the_changes()
    {
        await using LocalGroup group = await LocalGroup.StartAsync(5);
        ChangingModel[] models = [new(seed: 1, isTied: false), new(seed: 1), new(seed: 2), new(seed: 1), new ChangingModel(seed: 1).Step()];
        WeightSync[] syncs = [.. group.Select(rank => new WeightSync(rank, models[rank.Rank].Weights, source: 1))];
        models[1].Step();
        models[3].Large[2 * ChangingModel.BlockValues] ^= 0x100;
        async Task<long> BytesOfBroadcastAsync()
        {
            long before = group.Sum(rank => rank.BytesSent);
            await Task.WhenAll(syncs.Select(sync => sync.BroadcastAsync())).Soon();
            Assert.All(models, model => Assert.True(models[1].Bytes.AsSpan().SequenceEqual(model.Bytes)));
            return group.Sum(rank => rank.BytesSent) - before;
        }

        long withRepairs = await BytesOfBroadcastAsync();
        models[1].Step();
        long plain = await BytesOfBroadcastAsync();
        Assert.InRange(plain, 1, 4 * 1.5 * models[1].Large.Length / 50);
        Assert.InRange(withRepairs - plain - models[1].Bytes.Length - DeltaCodec.MaxBlockBytes, -4096, 8192);
    }

    [Theory]
    [InlineData(2)]
    [InlineData(9)]
    [InlineData(14)]
    public async Task After_a_loss_in_the_middle_the_next_broadcast_makes_all_alike_though_the_source_has_another_number(int atMessage)
    {
        await using LocalGroup group = await LocalGroup.StartAsync(3, network: _network);
        ChangingModel[] models = [.. group.Select(_ => new ChangingModel(seed: 1, rows: RowsOfEightBatches))];
        WeightSync[] syncs = [.. group.Select(rank => new WeightSync(rank, models[rank.Rank].Weights, source: 1))];
        models[1].Step();
        int messages = 0;
        _network.Watch(sent =>
        {
            if (sent.From == 0 && Interlocked.Increment(ref messages) == atMessage)
                _network.Kill(0);
        });
        Task[] first = [.. syncs.Select(sync => sync.BroadcastAsync())];
        foreach (Task survivor in first[1..])
            await Assert.ThrowsAsync<RankLostException>(() => survivor.Soon());

        Task<Communicator> added = group.AddNodeAsync();
        await Task.WhenAll(group[1].RegroupAsync(), group[2].RegroupAsync()).Soon();
        Communicator newcomer = await added.Soon();
        models[0] = new ChangingModel(seed: 3, rows: RowsOfEightBatches);
        syncs[0] = new WeightSync(newcomer, models[0].Weights, source: newcomer.Rank);
        byte[] wanted = models[1].Step().Bytes;
        await Task.WhenAll(syncs.Select(sync => sync.BroadcastAsync())).Soon();
        Assert.All(models, model => Assert.True(wanted.AsSpan().SequenceEqual(model.Bytes)));
    }

    [Fact]
    public async Task Ranks_that_disagree_all_get_an_error_that_says_how()
    {
        await using LocalGroup pair = await LocalGroup.StartAsync(2);
        async Task RefusedAsync<TError>(string message, Func<Communicator, WeightSync> create)
            where TError : Exception
        {
            foreach (Task broadcast in pair.Select(rank => create(rank).BroadcastAsync()).ToList())
                Assert.Contains(message, (await Assert.ThrowsAsync<TError>(() => broadcast.Soon())).Message);
        }

        await RefusedAsync<InvalidDataException>(
            "rank 0 has 'head' as uint16 [8, 7], and rank 1 as uint16 [9, 7]",
            rank => new WeightSync(rank, new ChangingModel(seed: 1, rows: 8 + rank.Rank).Weights));
        await RefusedAsync<CollectiveMismatchException>("Ranks 0 and 1 each claim", rank => new WeightSync(rank, new Weights(), rank.Rank));
        await RefusedAsync<CollectiveException>("No rank is", rank => new WeightSync(rank, new Weights(), 1 - rank.Rank));
    }

    [Fact]
    public async Task A_receiver_may_tie_what_the_source_does_not_for_as_long_as_the_values_are_equal()
    {
        await using LocalGroup pair = await LocalGroup.StartAsync(2);
        ChangingModel[] models = [new(seed: 1, isTied: false), new(seed: 2)];
        WeightSync[] syncs = [.. pair.Select(rank => new WeightSync(rank, models[rank.Rank].Weights))];
        models[0].Step();
        await Task.WhenAll(syncs.Select(sync => sync.BroadcastAsync())).Soon();
        Assert.True(models[0].Bytes.AsSpan().SequenceEqual(models[1].Bytes));

        models[0].Table[0]++;
        Task sending = syncs[0].BroadcastAsync();
        var error = await Assert.ThrowsAsync<InvalidDataException>(() => syncs[1].BroadcastAsync().Soon());
        Assert.Contains("'head' and 'table' are tied on this rank", error.Message);
        await sending.Soon();
    }
}
