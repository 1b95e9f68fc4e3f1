using System.Numerics;
using System.Runtime.CompilerServices;
using SparCml.Actors.Messages;
using SparCml.Kernels.Memory;
using SparCml.Kernels.Sums;

namespace SparCml.Actors.Collectives;

/// <summary>The allreduce in two levels: the ranks of each host sum as one, and the hosts then sum as single ranks would.</summary>
/// <remarks>
/// <para>
/// The dimension is cut into <i>slices</i>, and each has an <i>owner</i> on each host. The host's other ranks send it their parts of the
/// slice, which it sums in one pass. The slice's owners then run a plain allreduce among them. Each slice is a strand of its own, so one
/// crosses the network while the next is summed.
/// </para>
/// <para>
/// Within a host it costs 5α, one copy of each input and one of the result. Between H hosts it costs what H ranks with the hosts' sums
/// would.
/// </para>
/// </remarks>
internal static class HostSum
{
    // A rank has so much of its link's time under way, which outlasts another process's turn on its core. More would only delay the start.
    private const double WindowSeconds = 12e-3;
    private const double MaxWindowBytes = 16 << 20;

    private static readonly SplitPart s_toOwner = new();
    private static readonly GatheredPart s_fromOwner = new();

    /// <returns>The finished result. The ranks of a host all hold the same memory, if they share any.</returns>
    public static async Routine<Part<T>> RunAsync<T>(Exchange<T> exchange, Part<T> input, Plan plan)
        where T : unmanaged, INumber<T>
    {
        Group host = exchange.Strand.Group.Hosts.Local;
        // Each rank starts at its successor's slice, so that no owner hears from all at once.
        for (int offset = 1; offset <= plan.Slices; offset++)
        {
            int slice = (host.Rank + offset) % plan.Slices;
            if (slice % host.Size != host.Rank)
                await SendToOwnerAsync(OnHost(exchange, plan, slice), input, plan, slice);
        }

        if (plan.IsAnchored)
            return await AnchoredSum.RunAsync(exchange, input, plan);

        using PartList<T> sums = [];
        List<Routine> summing = [];
        for (int slice = host.Rank; slice < plan.Slices; slice += host.Size)
        {
            summing.Add(exchange.Call.Fork(SumAndKeepAsync(slice)));
            await exchange.Call.WorkedAsync(0);
        }

        foreach (Routine routine in summing)
            await routine;
        sums.Sort((a, b) => a.Start != b.Start ? a.Start.CompareTo(b.Start) : a.End.CompareTo(b.End));
        return await HostResult.ShareAsync(exchange.On(host, 0), sums, plan.Slices, input);

        async Routine SumAndKeepAsync(int slice) => sums.Add(await SumAsync(exchange, input, plan, slice));
    }

    /// <summary>The same for a long dense input, whose result is never whole in one place. A few slices are under way at a time.</summary>
    /// <param name="exchange">The call.</param>
    /// <param name="input">Dense.</param>
    /// <param name="plan">Its slices fit in the cache.</param>
    /// <param name="take">Borrows each finished piece of the result. By then, nothing reads that range of the input any more.</param>
    public static async Routine StreamAsync<T>(Exchange<T> exchange, Part<T> input, Plan plan, Action<Part<T>> take)
        where T : unmanaged, INumber<T>
    {
        int window = SlicesUnderWay(exchange.Call, plan, sliceBytes: (long)plan.StartOf(1) * Unsafe.SizeOf<T>());
        var underWay = new Queue<Routine>();
        for (int slice = 0; slice < plan.Slices; slice++)
        {
            if (underWay.Count == window)
                await underWay.Dequeue();
            underWay.Enqueue(exchange.Call.Fork(StreamSliceAsync(exchange, input, plan, slice, take)));
            await exchange.Call.WorkedAsync(0);
        }

        while (underWay.Count > 0)
            await underWay.Dequeue();
    }

    /// <summary>An owner's work: the slice's sum over its host, and then over all hosts.</summary>
    /// <remarks>If given, <paramref name="room"/> is borrowed, and the sum lies at its start if it is sparse and fits.</remarks>
    public static async Routine<Part<T>> SumAsync<T>(Exchange<T> exchange, Part<T> input, Plan plan, int slice, Part<T>? room = null)
        where T : unmanaged, INumber<T>
    {
        HostLayout hosts = exchange.Strand.Group.Hosts;
        using Part<T> mine = input.Slice(plan.StartOf(slice), plan.StartOf(slice + 1));
        bool isReadWhereItLies = plan.IsStreamed && hosts.Count == 1;
        IRegion? region = isReadWhereItLies ? exchange.Call.Context.Region : null;
        using Part<T> sum = await ManyWaySum.RunAsync(OnHost(exchange, plan, slice), s_toOwner, mine, region, room);
        if (hosts.Count > 1)
            return await BetweenHostsAsync(exchange, sum, plan, slice);
        bool isInRoom = room is not null && sum.Values.Overlaps(room.Values);
        return AllReduce.Finish(exchange.Call, sum, mayOverwrite: isInRoom);
    }

    /// <summary>Borrows a host's sum of a slice.</summary>
    /// <returns>The finished sum over all hosts.</returns>
    public static async Routine<Part<T>> BetweenHostsAsync<T>(Exchange<T> exchange, Part<T> ofHost, Plan plan, int slice)
        where T : unmanaged, INumber<T>
    {
        // Recursive doubling can finish while its input is still being sent, so that must not be the caller's memory.
        using Part<T>? copy = plan.BetweenHosts == Algorithm.RecursiveDoubling ? ofHost.RetainOrCopy(exchange.Pool) : null;
        Exchange<T> owners = exchange.On(exchange.Strand.Group.Hosts.OwnersOf(slice), Strand.NumberOf(slice));
        return await AllReduce.RunLevelAsync(owners, copy ?? ofHost, plan.BetweenHosts, plan.SplitsOf(slice));
    }

    /// <summary>Two for each core of a host, so that one is summed while the next is copied, and all of them fit in the cache.</summary>
    /// <remarks>Between hosts, enough to keep the link busy. A probe cannot tell what a long link holds, so that gets them all.</remarks>
    private static int SlicesUnderWay(Call call, Plan plan, long sliceBytes)
    {
        Planner planner = call.Context.Planner;
        HostLayout hosts = call.Collective.Group.Hosts;
        int cores = (int)Math.Ceiling(hosts.Local.Size / planner.RanksPerCore);
        int withinHost = 2 * Math.Min(cores, HostPlans.MaxOwners);
        if (hosts.Count == 1)
            return withinHost;
        LinkCosts link = planner.NetworkAsSeen.Far;
        double windowBytes = Math.Min(MaxWindowBytes, WindowSeconds / link.SecondsPerByte);
        int slices = link.IsLong ? plan.Slices : withinHost + (int)Math.Ceiling(windowBytes / sliceBytes);
        // Only an owner's link carries much of its slice, so each rank has to own some of those under way.
        return plan.IsFlat ? Math.Max(slices, 2 * call.Size) : slices;
    }

    private static async Routine StreamSliceAsync<T>(Exchange<T> exchange, Part<T> input, Plan plan, int slice, Action<Part<T>> take)
        where T : unmanaged, INumber<T>
    {
        Exchange<T> host = OnHost(exchange, plan, slice);
        int owner = slice % host.Size;
        if (owner == host.Rank)
        {
            using Part<T> sum = await (ValueKinds.WidensToFloat<T>()
                ? NarrowSlice.SumAsync(host, s_toOwner, input, plan, slice)
                : SumAsync(exchange, input, plan, slice));
            await host.Sender.PublishAsync(s_fromOwner, sum);
            await TakeAsync(sum);
            return;
        }

        await SendToOwnerAsync(host, input, plan, slice);
        var incoming = new IncomingPart(await host.Strand.ReceiveAsync(owner, s_fromOwner));
        incoming.CheckRange(plan.StartOf(slice), plan.StartOf(slice + 1));
        while (!incoming.IsComplete)
        {
            using Part<T> piece = await host.ReceivePieceAsync(owner, s_fromOwner, incoming);
            await TakeAsync(piece);
        }

        Call.TurnAwaiter TakeAsync(Part<T> finished)
        {
            take(finished);
            return exchange.Call.WorkedAsync(WorkCosts.Copy((double)finished.Width * Unsafe.SizeOf<T>()));
        }
    }

    private static async Routine SendToOwnerAsync<T>(Exchange<T> host, Part<T> input, Plan plan, int slice)
        where T : unmanaged, INumber<T>
    {
        using Part<T> mine = input.Slice(plan.StartOf(slice), plan.StartOf(slice + 1));
        await host.Sender.SendAsync(slice % host.Size, s_toOwner, mine);
    }

    private static Exchange<T> OnHost<T>(Exchange<T> exchange, Plan plan, int slice)
        where T : unmanaged, INumber<T> =>
        exchange.On(plan.IsFlat ? exchange.Strand.Group : exchange.Strand.Group.Hosts.Local, Strand.NumberOf(slice));
}
