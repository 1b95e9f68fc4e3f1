using System.Buffers.Binary;
using System.IO.Hashing;

namespace SparCml.Learning.Common;

/// <summary>How a piece travels: its holders take turns to broadcast a block to those that lack it, which uses all their links.</summary>
/// <remarks>A block ends with its XXH3. Each holder and each receiver starts its calls in the order of the blocks.</remarks>
/// <param name="world">The group.</param>
/// <param name="holders">The ranks that have the piece.</param>
/// <param name="receivers">The ranks that get it.</param>
/// <param name="digest">The piece's.</param>
/// <param name="cancellation">Fails the calls.</param>
internal sealed class Stripes(Communicator world, int[] holders, int[] receivers, Digest digest, CancellationToken cancellation)
{
    public const int BlockBytes = (1 << 20) - sizeof(ulong);

    /// <summary>The blocks of one holder that are under way at once. They cover 30 ms of round trip at a gigabit.</summary>
    public const int BlocksInFlight = 4;

    private static readonly CollectiveOptions s_block = new() { Name = "state", AllowsPartialWrites = true };

    private readonly Communicator?[] _groups = new Communicator?[holders.Length];

    public Digest Digest => digest;

    public int HolderCount => holders.Length;

    public long BlockCount => (digest.LengthBytes + BlockBytes - 1) / BlockBytes;

    public int HolderOf(long block) => holders[block % holders.Length];

    public bool IsMine(long block) => HolderOf(block) == world.Rank;

    public int LengthOf(long block) => (int)Math.Min(BlockBytes, digest.LengthBytes - (block * BlockBytes));

    /// <summary>Room for any block.</summary>
    public byte[] CreateBuffer() => GC.AllocateUninitializedArray<byte>(LengthOf(0) + sizeof(ulong));

    public Task SendAsync(long block, byte[] buffer)
    {
        int length = LengthOf(block);
        BinaryPrimitives.WriteUInt64LittleEndian(buffer.AsSpan(length), XxHash3.HashToUInt64(buffer.AsSpan(0, length)));
        return BroadcastAsync(block, buffer);
    }

    public Task ReceiveAsync(long block, byte[] buffer) => BroadcastAsync(block, buffer);

    public bool IsIntact(long block, byte[] buffer)
    {
        int length = LengthOf(block);
        return BinaryPrimitives.ReadUInt64LittleEndian(buffer.AsSpan(length)) == XxHash3.HashToUInt64(buffer.AsSpan(0, length));
    }

    public void Wait(Task call) => world.Wait(call);

    private Task BroadcastAsync(long block, byte[] buffer)
    {
        Communicator group = _groups[block % holders.Length] ??= world.CreateSubGroup([HolderOf(block), .. receivers], "healing");
        return group.BroadcastInPlaceAsync(buffer.AsMemory(0, LengthOf(block) + sizeof(ulong)), root: 0, s_block, cancellation);
    }
}
