using SparCml.Kernels.Coding;
using SparCml.Kernels.Sums;

namespace SparCml.Actors.Collectives;

/// <summary>How one call runs.</summary>
/// <param name="Algorithm">Never <see cref="Algorithm.Auto"/>.</param>
/// <param name="Splits">The algorithm's ranges. Those of <see cref="Algorithm.HostSum"/> make up its slices, equally many each.</param>
internal sealed record Plan(Algorithm Algorithm, SplitPoints Splits)
{
    /// <summary>The slices of <see cref="Algorithm.HostSum"/>.</summary>
    public int Slices { get; init; } = 1;

    /// <summary>What the owners of a slice run among them, if there are several hosts.</summary>
    public Algorithm BetweenHosts { get; init; }

    /// <summary>Whether the slices are small and many, so that a dense result can be taken slice by slice.</summary>
    public bool IsStreamed { get; init; }

    /// <summary>Whether ranks on hosts of their own stream 16-bit values as if they were on one, with a single owner for a slice.</summary>
    public bool IsFlat { get; init; }

    /// <summary>Whether its two slices meet at an anchor. See <see cref="AnchoredSum"/>.</summary>
    public bool IsAnchored => Splits.IsUneven;

    /// <summary>Travels with each message, so that ranks notice if their plans differ. Never negative.</summary>
    public int Tag => ((int)(Hashing.Mix(Splits.Hash, ((ulong)Slices << 4) | (uint)BetweenHosts) >> 37) << 4) | (int)Algorithm;

    private int RangesOfSlice => Splits.Count / Slices;

    /// <summary>For an algorithm on single ranks, with even ranges.</summary>
    public static Plan Even(Call call, Algorithm algorithm)
    {
        int ranges = algorithm is Algorithm.Dense or Algorithm.RecursiveHalving ? new RankTree(call.Size).Leaves : call.Size;
        return new Plan(algorithm, SplitPoints.Even(call.Collective.Signature.Width, ranges));
    }

    /// <summary>Where a slice begins; for <see cref="Slices"/>, the dimension.</summary>
    public int StartOf(int slice) => Splits[slice * RangesOfSlice];

    /// <summary>The ranges within a slice.</summary>
    public SplitPoints SplitsOf(int slice) => Splits.Within(slice * RangesOfSlice, RangesOfSlice);
}
