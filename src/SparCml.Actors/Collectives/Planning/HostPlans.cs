using System.Numerics;
using SparCml.Kernels.Sums;

namespace SparCml.Actors.Collectives;

/// <summary>The plans of <see cref="Algorithm.HostSum"/>: when it may run, its slices, and what runs between hosts.</summary>
internal static class HostPlans
{
    /// <summary>Every rank sends each owner a message, which beyond so many owners takes longer than they save.</summary>
    public const int MaxOwners = 64;

    // A streamed slice is one chunk, which stays in the cache from being copied until it is summed. Short inputs get smaller slices, so
    // that more ranks have one.
    private const int MinStreamedBytes = 64 << 10;

    // A slice between hosts is worth its headers from this size, and with so many the link starts early and the last sum is short.
    private const int SliceBytesBetweenHosts = 256 << 10;
    private const int SlicesToOverlap = 8;

    // Measured on a gigabit: smaller slices take more messages, and larger ones leave links idle at the start and at the end.
    private const int FlatSliceBytes = 128 << 10;

    /// <summary>
    /// Whether a call sums each host first, and so rounds by the layout. That must not depend on any timing, or the bits would too.
    /// </summary>
    public static bool FollowsHosts(Call call) =>
        call.Collective is { Signature.Algorithm: Algorithm.Auto, Group.IsTiered: true }
        && (call.Collective.Options.Reduction.Commutes || call.Collective.Group.Hosts.KeepsRankOrder);

    /// <summary>For a call that knows no inputs.</summary>
    public static Plan First(Call call, bool isShort)
    {
        HostLayout hosts = call.Collective.Group.Hosts;
        int mostSlices = hosts.Count == 1 ? MaxOwners : SlicesToOverlap;
        int slices = isShort ? 1 : Math.Min(hosts.MostRanks, mostSlices);
        return Even(call, slices, Planner.FirstAlgorithm(hosts.Count, isShort, isRounded: call.Collective.Signature.Bits != 0));
    }

    /// <summary>For a long dense input that is summed in place.</summary>
    public static Plan Streamed(Call call, int valueBytes)
    {
        HostLayout hosts = call.Collective.Group.Hosts;
        long lengthBytes = (long)call.Collective.Signature.Width * valueBytes;
        if (hosts is { Count: > 1, MostRanks: 1 } && valueBytes < sizeof(float))
            return Flat(call, lengthBytes);
        long sliceBytes = hosts.Count == 1
            ? Math.Clamp(lengthBytes / hosts.MostRanks, MinStreamedBytes, MessageBatch.MaxBytes)
            : (long)SliceBytesBetweenHosts * (hosts.Count / 2);
        // Between two hosts, doubling sends no more than halving does, and waits half as often. It needs the sums in buffers of their own.
        // But the split sends no sum of several hosts until it is finished, and so keeps 16-bit values as narrow as they can be.
        Algorithm betweenHosts = valueBytes < sizeof(float) ? Algorithm.SplitAllgather
            : hosts is { Count: 2, MostRanks: > 1 } ? Algorithm.RecursiveDoubling
            : BitOperations.IsPow2(hosts.Count) ? Algorithm.RecursiveHalving
            : Algorithm.SplitAllgather;
        return Even(call, (int)((lengthBytes + sliceBytes - 1) / sliceBytes), betweenHosts) with { IsStreamed = true };
    }

    /// <summary>The next plan on several hosts. They count as single ranks, with inputs as large as the fullest host's together.</summary>
    /// <returns>The plan that was used, unless another is clearly better.</returns>
    public static Plan BetweenHosts(Call call, Plan used, Network network, CallSizes seen)
    {
        HostLayout hosts = call.Collective.Group.Hosts;
        int unionOfHost = (int)new CostModel(network, call.Collective.Group, seen).Union(hosts.MostRanks);
        Group heads = Group.Whole(0, [.. Enumerable.Range(0, hosts.Count)]);
        var model = new CostModel(network with { RanksPerCore = 1 }, heads, seen with { LargestInput = unionOfHost });
        Algorithm betweenHosts = model.Cheapest(used.BetweenHosts);
        int slices = SlicesBetweenHosts(hosts, (long)seen.ResultCount * seen.ValueBytes);
        return slices == used.Slices && betweenHosts == used.BetweenHosts ? used : Even(call, slices, betweenHosts);
    }

    /// <summary>The next plan in shared memory, where only doubling can beat the host's sum, on little data.</summary>
    /// <returns>The plan that was used, unless another is clearly better.</returns>
    public static Plan WithinHost(Call call, Plan used, CostModel model, CallSizes seen)
    {
        int usedSlices = used.Algorithm == Algorithm.HostSum ? used.Slices : 0;
        double leastSeconds = CostModel.SwitchBelow * (usedSlices > 0 ? model.HostSumSeconds(usedSlices) : model.Seconds(used.Algorithm));
        int bestSlices = usedSlices;
        for (int slices = 1; slices <= Math.Min(call.Size, MaxOwners); slices++)
        {
            if (model.HostSumSeconds(slices) is var seconds && seconds < leastSeconds)
            {
                bestSlices = slices;
                leastSeconds = seconds;
            }
        }

        if (call.Collective.Signature.Algorithm == Algorithm.Auto && model.Seconds(Algorithm.RecursiveDoubling) < leastSeconds)
            return Plan.Even(call, Algorithm.RecursiveDoubling);
        bool isAnchored = bestSlices == 2 && (seen.Form.IsRow || seen.ResultCount < seen.Dimension);
        if (bestSlices == usedSlices && isAnchored == used.IsAnchored)
            return used;
        return isAnchored ? Anchored(call, seen.Form) : Even(call, bestSlices, betweenHosts: default);
    }

    /// <summary>No partial sum travels, so 16-bit values are never widened in memory. Each rank owns equally many slices.</summary>
    private static Plan Flat(Call call, long lengthBytes)
    {
        long roundBytes = (long)call.Size * FlatSliceBytes;
        int slices = call.Size * (int)((lengthBytes + roundBytes - 1) / roundBytes);
        SplitPoints splits = SplitPoints.Even(call.Collective.Signature.Width, slices);
        return new Plan(Algorithm.HostSum, splits) { Slices = slices, IsStreamed = true, IsFlat = true };
    }

    /// <summary>The lower slice is so much smaller that summing and copying it takes as long as summing the upper one.</summary>
    private static Plan Anchored(Call call, EntryForm form)
    {
        // Measured: copying an entry takes 0.3 of the time that a level of the tree takes for it. Merging rows is mostly copying.
        double copyOverSum = (form.RowLength > 1 ? 0.7 : 0.3) / Math.Log2(call.Size);
        SplitPoints splits = SplitPoints.Uneven(call.Collective.Signature.Width, lowerShare: 1 / (2 + copyOverSum));
        return new Plan(Algorithm.HostSum, splits) { Slices = 2 };
    }

    /// <summary>The slices for a result of so many bytes on several hosts. A power of two changes seldom.</summary>
    private static int SlicesBetweenHosts(HostLayout hosts, long resultBytes)
    {
        long worthwhile = Math.Max(1, resultBytes / ((long)SliceBytesBetweenHosts * (hosts.Count / 2)));
        return (int)Math.Min(1L << BitOperations.Log2((ulong)worthwhile), Math.Clamp(hosts.MostRanks, SlicesToOverlap, MaxOwners));
    }

    private static Plan Even(Call call, int slices, Algorithm betweenHosts)
    {
        int hosts = call.Collective.Group.Hosts.Count;
        int rangesOfSlice = betweenHosts switch
        {
            Algorithm.RecursiveDoubling => 1,
            Algorithm.RecursiveHalving => new RankTree(hosts).Leaves,
            _ => hosts,
        };
        return new Plan(Algorithm.HostSum, SplitPoints.Even(call.Collective.Signature.Width, slices * rangesOfSlice))
        {
            Slices = slices,
            BetweenHosts = hosts == 1 ? default : betweenHosts,
        };
    }
}
