using System.Numerics;
using SparCml.Actors.Messages;
using SparCml.Kernels.Sums;

namespace SparCml.Actors.Collectives;

/// <summary>An owner's work on a streamed slice of 16-bit values. They come and go as they are, and only a host's sum is floats.</summary>
internal static class NarrowSlice
{
    /// <param name="host">The slice's strand among the ranks of the host, or among all if the plan is flat.</param>
    /// <param name="step">The step in which they send their parts.</param>
    /// <param name="input">Dense.</param>
    /// <param name="plan">Streamed.</param>
    /// <param name="slice">This rank owns it.</param>
    /// <returns>The finished sum over all hosts.</returns>
    public static async Routine<Part<T>> SumAsync<T>(Exchange<T> host, Step step, Part<T> input, Plan plan, int slice)
        where T : unmanaged, INumber<T>
    {
        Call call = host.Call;
        int start = plan.StartOf(slice);
        int end = plan.StartOf(slice + 1);
        using PartList<T> parts = [];
        for (int rank = 0; rank < host.Size; rank++)
        {
            parts.Add(rank == host.Rank ? input.Slice(start, end) : await host.ReceiveAsync(rank, step, start, end));
            if (!parts[^1].IsDense)
                throw new InvalidDataException("A part of a dense input is sparse.");
        }

        await call.WorkedAsync(WorkCosts.Copy((double)(end - start) * sizeof(float) * host.Size));
        Exchange<float> floats = VectorAlgorithms.ExchangeFor<float>(call, beginsDense: true);
        if (host.Size == call.Size)
            return RoundedSum(floats, parts);
        using Part<float> ofHost = host.Size == 1 ? Widening<T, float>.Widen(parts[0], host.Pool) : PartialSum(floats, parts);
        using Part<float> sum = await HostSum.BetweenHostsAsync(floats, ofHost, plan, slice);
        return Widening<T, float>.Narrow(sum, host.Pool);
    }

    /// <summary>It lies in the region if there is room, where the host's other ranks read it.</summary>
    private static Part<T> RoundedSum<T>(Exchange<float> floats, PartList<T> parts)
        where T : unmanaged, INumber<T>
    {
        Call call = floats.Call;
        using Part<T> sum = Part<T>.DenseIn(call.Context.Region, floats.Pool, parts[0].Start, parts[0].End);
        int divisor = call.Collective.Options.Reduction == Reduction.Mean ? call.Size : 1;
        NarrowSum.ToRounded(floats.Combiner, parts, divisor, sum.Values);
        return sum.Retain();
    }

    private static Part<float> PartialSum<T>(Exchange<float> floats, PartList<T> parts)
        where T : unmanaged, INumber<T>
    {
        using var sum = Part<float>.Dense(floats.Pool, parts[0].Start, parts[0].End);
        NarrowSum.ToFloats(floats.Combiner, parts, sum.Values);
        return sum.Retain();
    }
}
