using SparCml.Actors.Messages;

namespace SparCml.Actors.Collectives;

/// <summary>Broadcast, allgather and all-to-all of blocks of bytes, whose lengths a receiver learns as they come.</summary>
/// <remarks>
/// Each method borrows its input, and the caller owns the result. Given a writer, a method hands that each chunk that arrives, and the
/// blocks of the result keep none of those. Below, n is a block's length.
/// </remarks>
internal static class Blocks
{
    // Within a host every rank tells every other of its block, which on a larger one takes longer than Bruck's copies do.
    private const int MaxRanksToGatherDirectly = 64;

    /// <summary>Along a <see cref="BroadcastRoute"/>. A head puts each chunk in its region once, for all the ranks of its host.</summary>
    /// <returns>The block; null at the root.</returns>
    public static async Routine<ByteBlock?> BroadcastAsync(Call call, ByteBlock input, int root, ChunkWriter? write = null)
    {
        BroadcastRoute route = await BroadcastRoute.AgreeAsync(call, root, input.LengthBytes);
        int[] onward = route.IsHead ? [.. route.Children, .. route.Local[1..]] : [];
        using var relay = new BlockRelay(call.Main, new BroadcastPart());
        ByteBlock? arrived = null;
        if (route.Parent is { } parent)
            arrived = await relay.ReceiveAsync(parent, onward, write);
        else
            await relay.SendAsync(input, onward);
        relay.Flush();
        return arrived;
    }

    /// <summary>
    /// Each rank puts its block in its region for the others of its host. The heads of the H hosts run Bruck's allgather on their hosts'
    /// blocks, and do the same with each that comes. Latency (1 + ⌈log₂H⌉)·α. A host receives each other host's blocks once.
    /// </summary>
    /// <param name="call">The call.</param>
    /// <param name="mine">It has been read whole before any chunk is written.</param>
    /// <param name="writerFor">Gives the writer for a rank's block.</param>
    /// <returns>The blocks in rank order. This rank's own keeps its chunks.</returns>
    public static async Routine<OwnedList<ByteBlock>> AllGatherAsync(Call call, ByteBlock mine, Func<int, ChunkWriter>? writerFor = null)
    {
        int[][] hosts = HostsFromOwn(call);
        int[] neighbours = [.. hosts[0].Where(rank => rank != call.Rank)];
        int head = hosts[0][0];
        using var relay = new BlockRelay(call.Main, new GatheredPart()) { BundlesChunks = true };
        using OwnedList<ByteBlock> blocks = [.. Enumerable.Range(0, call.Size).Select(_ => new ByteBlock())];

        // A head is the first of its host's ranks, so all of them pass in rank order.
        await relay.SendAsync(mine, [.. HeadsThatNeed(0), .. neighbours], kept: blocks[call.Rank]);
        foreach (int rank in neighbours)
            blocks[rank] = await relay.ReceiveAsync(rank, HeadsThatNeed(0), writerFor?.Invoke(rank));
        for (int place = 1; place < hosts.Length; place++)
        {
            int sender = call.Rank == head ? hosts[1 << int.Log2(place)][0] : head;
            int[] onward = call.Rank == head ? [.. HeadsThatNeed(place), .. neighbours] : [];
            foreach (int rank in hosts[place])
                blocks[rank] = await relay.ReceiveAsync(sender, onward, writerFor?.Invoke(rank));
        }

        relay.Flush();
        return [.. blocks.Select(block => block.Retain())];

        // In the step of distance d, a head sends the blocks of its first d places to the head d hosts before it, if that lacks them.
        int[] HeadsThatNeed(int place)
        {
            List<int> heads = [];
            for (int distance = 1; call.Rank == head && place + distance < hosts.Length; distance *= 2)
            {
                if (place < distance)
                    heads.Add(hosts[^distance][0]);
            }

            return [.. heads];
        }
    }

    /// <summary>Each block goes straight to its rank. Latency (P − 1)·α, of which the sends overlap; bandwidth (P − 1)·n·β.</summary>
    /// <returns>The blocks for this rank, in the order of their senders.</returns>
    public static async Routine<OwnedList<ByteBlock>> AllToAllAsync(Call call, IReadOnlyList<ByteBlock> outgoing)
    {
        using var relay = new BlockRelay(call.Main, new AllToAllBlock());
        // Each rank starts at its successor, so that no receiver hears from all at once.
        for (int offset = 1; offset < call.Size; offset++)
        {
            int receiver = (call.Rank + offset) % call.Size;
            await relay.SendAsync(outgoing[receiver], [receiver]);
        }

        relay.Flush();
        using OwnedList<ByteBlock> incoming = [];
        for (int sender = 0; sender < call.Size; sender++)
            incoming.Add(sender == call.Rank ? outgoing[sender].Retain() : await relay.ReceiveAsync(sender, onward: []));
        return [.. incoming.Select(block => block.Retain())];
    }

    /// <summary>The ranks of this host, and of those after it, cyclically. Where ranks share no memory, each counts as a host.</summary>
    private static int[][] HostsFromOwn(Call call)
    {
        HostLayout hosts = call.Collective.Group.Hosts;
        return call.Context.Planner.SharesMemory && hosts.MostRanks <= MaxRanksToGatherDirectly
            ? hosts.RanksFrom(hosts.OwnHost)
            : [.. Enumerable.Range(call.Rank, call.Size).Select(rank => new[] { rank % call.Size })];
    }
}
