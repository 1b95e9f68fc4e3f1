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

    /// <summary>
    /// Whether these are the floats that an allreduce of 16-bit values sums. A range's owner then finishes and rounds it, which is the one
    /// rounding, so that it is shared as 16 bits.
    /// </summary>
    public bool Narrows =>
        typeof(T) == typeof(float) && !Applies
        && strand.Call.Collective.Signature is { IsAllReduce: true, Values: ValueKind.Half or ValueKind.BFloat16 };

    /// <summary>Rounds this rank's contribution.</summary>
    public Routine<Part<T>> InputAsync(Part<T> input) => RoundAsync(input, applies: true, salt: 0);

    /// <summary>Rounds a partial sum to bfloat16, if that is asked for. QSGD's noise would pile up from step to step.</summary>
    public Routine<Part<T>> PartialSumAsync(Part<T> sum) => RoundAsync(sum, !compression.Shape.IsQuantized, salt: 0);

    /// <summary>Rounds a finished range before it is shared. QSGD applies only once it is dense, as in the paper.</summary>
    public Routine<Part<T>> FinishedSumAsync(Part<T> sum) =>
        Narrows ? NarrowAsync(sum) : RoundAsync(sum, sum.IsDense || !compression.Shape.IsQuantized, salt: 1);

    private async Routine<Part<T>> NarrowAsync(Part<T> sum)
    {
        Call call = strand.Call;
        await call.WorkedAsync(WorkCosts.Round(sum.Values.Length));
        using Part<T> finished = AllReduce.Finish(call, sum);
        return Rounding.Apply(finished, PackedShape.Of16Bits(call.Collective.Signature.Values), seed: 0, call.Context.Pool);
    }

    private async Routine<Part<T>> RoundAsync(Part<T> part, bool applies, ulong salt)
    {
        if (!applies || !Applies)
            return part.Retain();
        Call call = strand.Call;
        await call.WorkedAsync(WorkCosts.Round(part.Values.Length));
        ulong callSeed = (ulong?)call.Collective.Options.Seed ?? Hashing.Mix((ulong)call.Id.Stream, (ulong)call.Id.Sequence);
        ulong seed = Hashing.Mix(callSeed, (2 * (ulong)call.Rank) + salt + ((ulong)strand.Number << 32));
        return Rounding.Apply(part, compression.Shape, seed, call.Context.Pool);
    }
}
