namespace SparCml.Actors.Collectives;

/// <summary>One rank's neighbours on the way of a broadcast.</summary>
/// <remarks>
/// The data visits one <i>head</i> of each host, which hands it to the others there. Where ranks share no memory, each is a head. Much
/// data goes along a chain of the H heads, so that each sends it once: latency H·α, bandwidth n·β. Little goes down a binary tree:
/// latency log₂H·α, bandwidth 2·n·β.
/// </remarks>
internal sealed class BroadcastRoute
{
    private const int KibBytes = 1 << 10;

    private BroadcastRoute(Group group, bool sharesMemory, int root, long lengthBytes)
    {
        // The root's host comes first, with the root first among its ranks.
        HostLayout hosts = group.Hosts;
        int rootsHost = hosts.HostOf(root);
        int[][] visited = hosts.RanksFrom(rootsHost);
        visited[0] = [root, .. visited[0].Where(rank => rank != root)];
        int[] heads = sharesMemory ? Array.ConvertAll(visited, host => host[0]) : [.. visited.SelectMany(host => host)];
        Local = sharesMemory ? visited[(hosts.OwnHost - rootsHost + hosts.Count) % hosts.Count] : [group.Rank];
        Host = group.Among(Local);

        int place = Array.IndexOf(heads, group.Rank);
        IsHead = place >= 0;
        // A chain takes a chunk's time for each head to fill, and a tree the time of all chunks once more.
        int fanOut = lengthBytes >= (long)heads.Length * MessageBatch.MaxBytes ? 1 : 2;
        Parent = !IsHead ? Local[0] : place == 0 ? null : heads[(place - 1) / fanOut];
        Children = IsHead ? [.. heads.Skip((fanOut * place) + 1).Take(fanOut)] : [];
    }

    public bool IsHead { get; }

    /// <summary>The rank that this one gets the data from; null at the root.</summary>
    public int? Parent { get; }

    /// <summary>The heads that this one passes it on to.</summary>
    public int[] Children { get; }

    /// <summary>This rank's head, and then the ranks that read from it.</summary>
    public int[] Local { get; }

    /// <summary>The same ranks as a group.</summary>
    public Group Host { get; }

    /// <summary>
    /// Begins with a barrier, so that no rank returns from a call that another made differently, or not at all. Its headers tell every rank
    /// the size of the root's input.
    /// </summary>
    public static async Routine<BroadcastRoute> AgreeAsync(Call call, int root, long inputBytes)
    {
        if (call.Rank == root)
            call.LargestInput = (int)(inputBytes / KibBytes);
        await Barrier.RunAsync(call);
        return new BroadcastRoute(call.Collective.Group, call.Context.Planner.SharesMemory, root, (long)call.LargestInput * KibBytes);
    }
}
