using System.Numerics;
using SparCml.Actors.Messages;
using SparCml.Kernels.Sums;

namespace SparCml.Actors.Collectives;

/// <summary>The split phase alone is a reduce-scatter; a reduce then sends each range to the root, for α + K·β more.</summary>
/// <remarks>In two levels, each host first sums its parts of a rank's share, and sends that rank the sum.</remarks>
internal static class Reduce
{
    /// <returns>This rank's even share of the result.</returns>
    public static async Routine<Part<T>> ScatterAsync<T>(Exchange<T> exchange, Part<T> input)
        where T : unmanaged, INumber<T>
    {
        using Part<T> rounded = await exchange.Round.InputAsync(input);
        var shares = SplitPoints.Even(input.Width, exchange.Size);
        bool sumsHostsFirst = exchange.Strand.Group.IsOnOneMachine
            ? exchange.Call.Context.Planner.SharesMemory
            : HostPlans.FollowsHosts(exchange.Call);
        using Part<T> sum =
            await (sumsHostsFirst ? SplitByHostsAsync(exchange, rounded, shares) : Split.RunAsync(exchange, rounded, shares));
        return AllReduce.Finish(exchange.Call, sum);
    }

    /// <returns>The result on the root, and an empty part elsewhere.</returns>
    public static async Routine<Part<T>> ToRootAsync<T>(Exchange<T> exchange, Part<T> input, int root)
        where T : unmanaged, INumber<T>
    {
        using Part<T> mine = await ScatterAsync(exchange, input);
        if (exchange.Rank != root)
        {
            await exchange.Sender.SendAsync(root, new GatheredPart(), mine);
            return Part<T>.Empty(input.Start, input.End);
        }

        using Assembler<T> result = exchange.Assemble(input.Start, input.End);
        await result.AddAsync(mine);
        for (int offset = 1; offset < exchange.Size; offset++)
            await exchange.ReceiveIntoAsync((root + offset) % exchange.Size, new GatheredPart(), result);
        return await result.FinishAsync();
    }

    /// <returns>The sum over all ranks within this rank's share.</returns>
    private static async Routine<Part<T>> SplitByHostsAsync<T>(Exchange<T> exchange, Part<T> input, SplitPoints shares)
        where T : unmanaged, INumber<T>
    {
        Group group = exchange.Strand.Group;
        HostLayout hosts = group.Hosts;
        var step = new SplitPart();
        List<Routine> forOthers = [];
        for (int offset = 1; offset < group.Size; offset++)
            forOthers.Add(exchange.Call.Fork(ContributeAsync((group.Rank + offset) % group.Size)));

        using Part<T> mine = shares.Slice(input, group.Rank);
        using Part<T> ofHost = await ManyWaySum.RunAsync(exchange.On(hosts.Local, Strand.NumberOf(group.Rank)), step, mine);
        Group summers = group.Among([.. Enumerable.Range(0, hosts.Count).Select(host => SummerOf(group.Rank, host))]);
        using Part<T> sum = await ManyWaySum.RunAsync(exchange.On(summers, Strand.NumberOf(group.Rank)), step, ofHost);
        foreach (Routine routine in forOthers)
            await routine;
        return sum.Retain();

        // On its own host, a rank sums its share itself.
        int SummerOf(int share, int host) => group.AreNear(share, hosts.RanksOf(host)[0]) ? share : hosts.OwnerOf(share, host);

        async Routine ContributeAsync(int share)
        {
            Exchange<T> all = exchange.On(group, Strand.NumberOf(share));
            int summer = SummerOf(share, hosts.OwnHost);
            using var part = new OwnedPart<T>(shares.Slice(input, share));
            if (summer == group.Rank)
                part.Part = await ManyWaySum.RunAsync(exchange.On(hosts.Local, Strand.NumberOf(share)), step, part.Part);
            await all.Sender.SendAsync(summer == group.Rank ? share : summer, step, part.Part);
        }
    }
}
