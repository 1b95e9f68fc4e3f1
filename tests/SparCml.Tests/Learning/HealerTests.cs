using System.Collections.Concurrent;
using SparCml.Learning.Common;
using SparCml.Testing;

namespace SparCml.Tests.Learning;

public sealed class HealerTests
{
    private const int Length = (12 * Stripes.BlockBytes) - 5;
    private const int SmallTalkBytes = 4096;

    private readonly FaultyNetwork _network = new();

    [Fact]
    public async Task Survivors_that_agree_send_each_other_nothing_and_a_newcomer_takes_a_share_from_each()
    {
        await using LocalGroup group = await LocalGroup.StartAsync(4);
        long[] sent = await group.OnThreads(rank =>
        {
            var node = new Node(rank, rank.Rank < 3 ? Standing.Live : Standing.Empty, seed: rank.Rank / 3);
            long before = rank.BytesSent;
            node.Healer.Heal();
            rank.BarrierAsync().GetAwaiter().GetResult();
            Assert.True(node.Bytes.AsSpan().SequenceEqual(BytesOf(seed: 0)));
            Assert.Equal(rank.Rank == 3 ? [typeof(StripeReader)] : [], node.LoadedFrom);
            return rank.BytesSent - before;
        });
        Assert.All(sent[..3], bytes => Assert.InRange(bytes, (Length / 3) - 5, (Length / 3) + (8 * SmallTalkBytes)));
        Assert.InRange(sent[3], 0, SmallTalkBytes);
    }

    [Fact]
    public async Task A_piece_that_is_a_ranks_own_is_kept_by_survivors_and_given_to_a_newcomer()
    {
        await using LocalGroup group = await LocalGroup.StartAsync(3);
        Node[] nodes = await group.OnThreads(rank =>
        {
            var node = new Node(rank, rank.Rank < 2 ? Standing.Live : Standing.Empty, seed: rank.Rank, Sharing.Own) { Stage = rank.Rank };
            Assert.Equal(1, node.Healer.Heal());
            return node;
        });
        Assert.All(nodes.Zip([0, 1, 1]), pair => Assert.True(pair.First.Bytes.AsSpan().SequenceEqual(BytesOf(pair.Second))));
    }

    [Fact]
    public async Task If_the_leader_is_lost_in_mid_transfer_a_survivor_still_has_its_whole_state_to_give()
    {
        await using LocalGroup group = await LocalGroup.StartAsync(3, network: _network);
        Standing[] standings = [Standing.Live, Standing.Empty, Standing.Live];
        Node[] nodes = [.. group.Select(rank => new Node(rank, standings[rank.Rank], seed: rank.Rank) { Stage = 9 - rank.Rank })];
        nodes[1].MidLoad = () =>
        {
            nodes[1].MidLoad = null;
            _network.Kill(0);
        };
        Task[] runs = [.. nodes.Select(node => Threads.Run(() =>
        {
            Assert.Throws<RankLostException>(() => node.Healer.Heal());
            return node.Healer.Recover();
        }))];
        await Task.WhenAll(runs[1..]).Soon();
        Assert.All(nodes[1..], node => Assert.True(node.Bytes.AsSpan().SequenceEqual(BytesOf(seed: 2))));
        await Assert.ThrowsAnyAsync<Exception>(() => runs[0]);
    }

    [Fact]
    public async Task A_state_that_changes_on_a_holder_is_found_by_its_hash_and_only_the_newcomer_leaves()
    {
        await using LocalGroup group = await LocalGroup.StartAsync(3);
        Node[] nodes = [.. group.Select(rank => new Node(rank, rank.Rank < 2 ? Standing.Live : Standing.Empty, seed: rank.Rank / 2))];
        nodes[1].AfterSave = () => nodes[1].Bytes[Stripes.BlockBytes] ^= 1;
        var sizes = new ConcurrentBag<int>();
        Task[] runs = [.. nodes.Select(node => Threads.Run(() =>
        {
            node.Healer.Run(() =>
            {
                nodes[1].AfterSave = null;
                node.World.BarrierAsync().GetAwaiter().GetResult();
                return true;
            });
            sizes.Add(node.World.Size);
            return node;
        }))];
        Assert.Contains("do not have the hash", (await Assert.ThrowsAsync<InvalidDataException>(() => runs[2].Soon())).Message);
        await Task.WhenAll(runs[..2]).Soon();
        Assert.Equal([2, 2], sizes);
    }

    private static byte[] BytesOf(int seed)
    {
        byte[] bytes = new byte[Length];
        new Random(seed).NextBytes(bytes.AsSpan(0, 4099));
        for (int filled = 4099; filled < Length; filled *= 2)
            bytes.AsSpan(0, Math.Min(filled, Length - filled)).CopyTo(bytes.AsSpan(filled));
        return bytes;
    }

    private sealed class Node
    {
        public Node(Communicator world, Standing standing, int seed, Sharing sharing = Sharing.Shared)
        {
            World = world;
            Bytes = BytesOf(seed);
            Healer = new Healer(world, [new StatePiece("bytes", Save, Load) { Sharing = sharing }], () => Stage) { Standing = standing };
        }

        public Communicator World { get; }

        public Healer Healer { get; }

        public byte[] Bytes { get; }

        public int Stage { get; init; }

        /// <summary>The kind of stream of each load, which shows whether the bytes were staged in a file.</summary>
        public List<Type> LoadedFrom { get; } = [];

        public Action? MidLoad { get; set; }

        public Action? AfterSave { get; set; }

        private void Save(BinaryWriter writer)
        {
            writer.Write(Bytes);
            AfterSave?.Invoke();
        }

        private void Load(BinaryReader reader)
        {
            LoadedFrom.Add(reader.BaseStream.GetType());
            reader.BaseStream.ReadExactly(Bytes.AsSpan(0, 100));
            MidLoad?.Invoke();
            reader.BaseStream.ReadExactly(Bytes.AsSpan(100));
        }
    }
}
