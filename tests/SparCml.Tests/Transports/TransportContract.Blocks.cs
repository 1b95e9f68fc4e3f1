using System.Numerics;
using System.Runtime.InteropServices;
using SparCml.Actors.Messages;
using SparCml.Numerics;

namespace SparCml.Tests.Transports;

// The collectives that move data bit for bit.
public abstract partial class TransportContract
{
    // Nothing, less than a word, exactly a chunk, and several chunks with a rest.
    private static readonly int[] s_blockLengths = [0, 3, 256 << 10, 700_001];

    [Theory]
    [InlineData(1)]
    [InlineData(2)]
    [InlineData(5)]
    [InlineData(8)]
    public Task Bytes_of_any_length_are_broadcast_gathered_and_exchanged(int size) => groups[size].OnAll(async rank =>
    {
        int[] all = [.. Enumerable.Range(0, rank.Size)];
        int root = rank.Size / 2;
        foreach (int length in s_blockLengths)
        {
            byte[] broadcast = await rank.BroadcastBytesAsync(rank.Rank == root ? Noise(length, 1) : [9], root);
            AssertSameBits(Noise(length, 1), broadcast);
        }

        byte[] Gathered(int sender) => Noise(s_blockLengths[(sender + 3) % 4], sender);
        byte[][] gathered = await rank.AllGatherBytesAsync(Gathered(rank.Rank));
        Assert.Equal(rank.Size, gathered.Length);
        Assert.All(all, sender => AssertSameBits(Gathered(sender), gathered[sender]));

        byte[] Block(int from, int to) => Noise(from + to == 1 ? 300_000 : from * to, (100 * from) + to);
        byte[][] received = await rank.AllToAllBytesAsync([.. all.Select(to => (ReadOnlyMemory<byte>)Block(rank.Rank, to))]);
        Assert.Equal(rank.Size, received.Length);
        Assert.All(all, sender => AssertSameBits(Block(sender, rank.Rank), received[sender]));
    });

    [Theory]
    [InlineData(1)]
    [InlineData(3)]
    [InlineData(4)]
    public Task Dense_values_of_each_type_move_bit_for_bit(int size) => groups[size].OnAll(async rank =>
    {
        await CheckMoves<byte>(rank);
        await CheckMoves<Half>(rank);
        await CheckMoves<BFloat16>(rank);
        await CheckMoves<float>(rank);
        await CheckMoves<double>(rank);
        await CheckMoves<long>(rank);
    });

    [Theory]
    [InlineData(2)]
    [InlineData(7)]
    public Task Calls_that_write_as_they_go_give_the_same_results_also_beside_ranks_whose_calls_do_not(int size) =>
        groups[size].OnAll(async rank =>
        {
            const int Length = 150_001;
            var options = new CollectiveOptions { AllowsPartialWrites = rank.Rank != 1 };
            int[] values = [.. Enumerable.Range(rank.Rank, Length)];
            await rank.AllReduceInPlaceAsync<int>(values, options);
            AssertSameBits([.. Enumerable.Range(0, Length).Select(i => (rank.Size * i) + (rank.Size * (rank.Size - 1) / 2))], values);

            byte[] bytes = Noise(4 * Length, rank.Rank);
            await rank.BroadcastInPlaceAsync<byte>(bytes, root: rank.Size - 1, options);
            AssertSameBits(Noise(4 * Length, rank.Size - 1), bytes);

            // The input lies where the first rank's block goes.
            byte[] gathered = new byte[rank.Size * 2 * Length];
            Noise(2 * Length, rank.Rank).CopyTo(gathered, 0);
            await rank.AllGatherDenseAsync<byte>(gathered.AsMemory(0, 2 * Length), gathered, options);
            AssertSameBits([.. Enumerable.Range(0, rank.Size).SelectMany(sender => Noise(2 * Length, sender))], gathered);
        });

    [Fact]
    public Task Blocks_of_more_than_a_whole_frame_are_gathered() => groups[3].OnAll(async rank =>
    {
        const int Length = Frame.MaxPayloadBytes + 5;
        byte[][] gathered = await rank.AllGatherBytesAsync(Noise(Length, rank.Rank));
        Assert.Equal(rank.Size, gathered.Length);
        Assert.All(gathered, (block, sender) => AssertSameBits(Noise(Length, sender), block));
    });

    [Fact]
    public Task A_stream_of_several_blocks_is_broadcast() => groups[2].OnAll(async rank =>
    {
        byte[] bytes = Noise((8 << 20) + 5, 1);
        using MemoryStream stream = rank.Rank == 1 ? new(bytes) : new();
        await rank.BroadcastStreamAsync(stream, root: 1);
        AssertSameBits(bytes, stream.ToArray());
    });

    [Theory]
    [InlineData(0)]
    [InlineData(2)]
    public Task A_stream_that_throws_releases_the_other_ranks(int unlucky) => groups[3].OnAll(async rank =>
    {
        using MemoryStream stream = rank.Rank == 0 ? new(new byte[100]) : new();
        if (rank.Rank != unlucky)
        {
            Assert.Equal($"Rank {unlucky} cancelled the call.", await Failure<CollectiveException>(rank.BroadcastStreamAsync(stream, 0)));
            return;
        }

        await stream.DisposeAsync();
        await Assert.ThrowsAsync<ObjectDisposedException>(() => rank.BroadcastStreamAsync(stream, root: 0));
    });

    [Fact]
    public Task A_gather_of_unequal_lengths_is_a_mismatch_that_leaves_the_output_alone() => groups[2].OnAll(async rank =>
    {
        int[] input = [.. Enumerable.Repeat(1, 3 + rank.Rank)];
        int[] output = new int[2 * input.Length];
        Assert.EndsWith(
            "rank 0 called AllGatherDense(int, length 3), but rank 1 called AllGatherDense(int, length 4).",
            await Failure<CollectiveMismatchException>(rank.AllGatherDenseAsync<int>(input, output)));
        Assert.Equal(new int[output.Length], output);
    });

    private static byte[] Noise(int length, int seed)
    {
        byte[] bytes = new byte[length];
        new Random(seed).NextBytes(bytes);
        return bytes;
    }

    /// <summary>Random bits hold NaNs of every kind and, in the narrow types, −0.</summary>
    private static async Task CheckMoves<T>(Communicator rank)
        where T : unmanaged, INumber<T>
    {
        const int Length = 70_001;
        T[] Values(int length, int seed) =>
            MemoryMarshal.Cast<byte, T>(Noise(length * System.Runtime.CompilerServices.Unsafe.SizeOf<T>(), seed)).ToArray();
        IEnumerable<int> all = Enumerable.Range(0, rank.Size);

        T[] broadcast = Values(Length, rank.Rank);
        await rank.BroadcastInPlaceAsync<T>(broadcast, root: rank.Size - 1);
        AssertSameBits(Values(Length, rank.Size - 1), broadcast);

        foreach (int length in (int[])[0, 1, Length / 2])
        {
            var gathered = new T[rank.Size * length];
            await rank.AllGatherDenseAsync<T>(Values(length, rank.Rank), gathered);
            AssertSameBits([.. all.SelectMany(sender => Values(length, sender))], gathered);

            T[] exchanged = [.. all.SelectMany(to => Values(length, (100 * rank.Rank) + to))];
            await rank.AllToAllAsync<T>(exchanged, exchanged);
            AssertSameBits([.. all.SelectMany(from => Values(length, (100 * from) + rank.Rank))], exchanged);
        }
    }
}
