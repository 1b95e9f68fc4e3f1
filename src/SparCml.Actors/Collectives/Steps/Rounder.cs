using System.Numerics;
using SparCml.Kernels.Coding;
using SparCml.Kernels.Sums;

namespace SparCml.Actors.Collectives;

/// <summary>Decides at which points of an algorithm a call's compression applies. The caller owns each part that it returns.</summary>
internal readonly struct Rounder<T>(Strand strand, Compression compression)
    where T : unmanaged, INumber<T>
{
    /// <summary>Whether the call rounds anything.</summary>
    public bool Applies => compression.Shape.Bits != 0;

    /// <summary>Rounds this rank's contribution.</summary>
    public Routine<Part<T>> InputAsync(Part<T> input) => RoundAsync(input, applies: true, salt: 0);

    /// <summary>Rounds a partial sum to bfloat16, if that is asked for. QSGD's noise would pile up from step to step.</summary>
    public Routine<Part<T>> PartialSumAsync(Part<T> sum) => RoundAsync(sum, !compression.Shape.IsQuantized, salt: 0);

    /// <summary>Rounds a finished range before it is shared. QSGD applies only once it is dense, as in the paper.</summary>
    public Routine<Part<T>> FinishedSumAsync(Part<T> sum) => RoundAsync(sum, sum.IsDense || !compression.Shape.IsQuantized, salt: 1);

    private async Routine<Part<T>> RoundAsync(Part<T> part, bool applies, ulong salt)
    {
        if (!applies || !Applies)
            return part.Retain();
        Call call = strand.Call;
        await call.WorkedAsync(WorkCosts.Round(part.Count));
        ulong callSeed = (ulong?)call.Collective.Options.Seed ?? Hashing.Mix((ulong)call.Id.Stream, (ulong)call.Id.Sequence);
        ulong seed = Hashing.Mix(callSeed, (2 * (ulong)call.Rank) + salt + ((ulong)strand.Number << 32));
        return Rounding.Apply(part, compression.Shape, seed, call.Context.Pool);
    }
}
