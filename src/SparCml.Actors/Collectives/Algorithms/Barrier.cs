using SparCml.Actors.Messages;

namespace SparCml.Actors.Collectives;

/// <summary>The dissemination barrier: in step t each rank signals the one 2^t after it. Latency ⌈log₂P⌉·α.</summary>
/// <remarks>
/// Where a host's ranks share its link or its cores, only its head takes part, once the others have reported to it, and then releases
/// them. Each of those is woken once and not in every step, and each step crosses a host's link once.
/// </remarks>
internal static class Barrier
{
    private const int Head = HostLayout.Head;

    // No step of the dissemination has this distance.
    private static readonly BarrierStep s_withinHost = new(Distance: 0);

    public static Routine<bool> RunAsync(Call call)
    {
        Planner planner = call.Context.Planner;
        bool goesByHosts = call.Size > 2 && planner.SharesMemory && (call.Collective.Group.IsTiered || planner.RanksPerCore > 1);
        return goesByHosts ? ByHostsAsync(call) : DisseminateAsync(call.Main);
    }

    private static async Routine<bool> ByHostsAsync(Call call)
    {
        HostLayout hosts = call.Collective.Group.Hosts;
        var host = new Strand(call, hosts.Local, number: 0);
        if (host.Rank != Head)
        {
            host.Send(Head, s_withinHost);
            (await host.ReceiveAsync(Head, s_withinHost)).Dispose();
            return true;
        }

        for (int rank = 1; rank < host.Size; rank++)
            (await host.ReceiveAsync(rank, s_withinHost)).Dispose();
        if (hosts.Count > 1)
            await DisseminateAsync(new Strand(call, hosts.OwnersOf(slice: 0), number: 0));
        for (int rank = 1; rank < host.Size; rank++)
            host.Send(rank, s_withinHost);
        return true;
    }

    private static async Routine<bool> DisseminateAsync(Strand strand)
    {
        for (int distance = 1; distance < strand.Size; distance *= 2)
        {
            var step = new BarrierStep(distance);
            int next = (strand.Rank + distance) % strand.Size;
            int previous = (strand.Rank - distance + strand.Size) % strand.Size;
            strand.Send(next, step);
            using Content signal = await strand.ReceiveAsync(previous, step);
        }

        return true;
    }
}
