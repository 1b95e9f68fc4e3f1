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
        int slices = isShort ? 1 : Math.Min(hosts.MostRanks, hosts.Count == 1 ? MaxOwners : SlicesToOverlap);
        return Even(call, slices, Planner.FirstAlgorithm(hosts.Count, isShort, isRounded: call.Collective.Signature.Bits != 0));
    }

    /// <summary>For a long dense input that is summed in place.</summary>
    public static Plan Streamed(Call call, int valueBytes)
    {
        HostLayout hosts = call.Collective.Group.Hosts;
        long lengthBytes = (long)call.Collective.Signature.Dimension * valueBytes;
        long sliceBytes = hosts.Count == 1
            ? Math.Clamp(lengthBytes / hosts.MostRanks, MinStreamedBytes, MessageBatch.MaxBytes)
            : (long)SliceBytesBetweenHosts * (hosts.Count / 2);
        // Between two hosts, doubling sends no more than halving does, and waits half as often. It needs the sums in buffers of their own.
        Algorithm betweenHosts = hosts is { Count: 2, MostRanks: > 1 } ? Algorithm.RecursiveDoubling
            : BitOperations.IsPow2(hosts.Count) ? Algorithm.RecursiveHalving
            : Algorithm.SplitAllgather;
        return Even(call, (int)((lengthBytes + sliceBytes - 1) / sliceBytes), betweenHosts) with { IsStreamed = true };
    }

    /// <summary>The slices for a result of so many bytes on several hosts. A power of two changes seldom.</summary>
    public static int SlicesBetweenHosts(HostLayout hosts, long resultBytes)
    {
        long worthwhile = Math.Max(1, resultBytes / ((long)SliceBytesBetweenHosts * (hosts.Count / 2)));
        return (int)Math.Min(1L << BitOperations.Log2((ulong)worthwhile), Math.Clamp(hosts.MostRanks, SlicesToOverlap, MaxOwners));
    }

    public static Plan Even(Call call, int slices, Algorithm betweenHosts)
    {
        int hosts = call.Collective.Group.Hosts.Count;
        int rangesOfSlice = betweenHosts switch
        {
            Algorithm.RecursiveDoubling => 1,
            Algorithm.RecursiveHalving => new RankTree(hosts).Leaves,
            _ => hosts,
        };
        return new Plan(Algorithm.HostSum, SplitPoints.Even(call.Collective.Signature.Dimension, slices * rangesOfSlice))
        {
            Slices = slices,
            BetweenHosts = hosts == 1 ? default : betweenHosts,
        };
    }
}
