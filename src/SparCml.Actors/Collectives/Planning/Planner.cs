using System.Runtime.CompilerServices;
using SparCml.Actors.Messages;
using SparCml.Kernels.Coding;
using SparCml.Kernels.Sums;

namespace SparCml.Actors.Collectives;

/// <summary>How one call runs.</summary>
internal sealed record Plan(Algorithm Algorithm, SplitPoints Splits)
{
    /// <summary>Travels with each message, so that ranks notice if their plans differ. Never negative.</summary>
    public int Tag => ((int)(Rounding.Mix(Splits.Hash, 0) >> 37) << 4) | (int)Algorithm;
}

/// <summary>Plans each call from the last result of the same name and signature, which every rank holds bit for bit.</summary>
internal sealed class Planner(Network network)
{
    private const int MostRemembered = 4096;

    // The algorithm changes only for a gain that is larger than the model's noise.
    private const double SwitchBelow = 0.97;

    private readonly Dictionary<(long Stream, Signature Signature), Memory> _memories = [];

    /// <summary>The same on every rank.</summary>
    public Network Network { get; set; } = network;

    /// <summary>The algorithm of the latest allreduce, for reports.</summary>
    public Algorithm LastAlgorithm { get; private set; }

    public Plan Choose<T>(Call call)
    {
        var key = (call.Id.Stream, call.Collective.Signature);
        // After a disagreement every rank starts from nothing, so their memories agree again.
        if (call.PlanTag == Call.Replanned)
            _memories.Remove(key);
        Plan plan = _memories.GetValueOrDefault(key)?.Plan ?? FirstPlan<T>(call);
        if (call.PlanTag != Call.Replanned)
            call.PlanTag = plan.Tag;
        LastAlgorithm = plan.Algorithm;
        return plan;
    }

    public void Learn<T>(Call call, Plan used, Part<T> result)
        where T : unmanaged
    {
        Signature signature = call.Collective.Signature;
        // Rounding follows the ranges, so a plan that depended on timing would show in the bits; so would a ring's order of summing.
        if (signature.Bits != 0 || signature.Algorithm is not (Algorithm.Auto or Algorithm.SplitAllgather or Algorithm.RecursiveHalving))
            return;
        var key = (call.Id.Stream, signature);
        var sizes = (Input: Coarsen(call.LargestInput), Result: Coarsen(result.Count));
        Memory? memory = _memories.GetValueOrDefault(key);
        Algorithm algorithm = signature.Algorithm != Algorithm.Auto ? signature.Algorithm
            : memory is not null && memory.Sizes == sizes && memory.Plan == used ? used.Algorithm
            : Cheapest(
                new CostModel(Network, call.Collective.Group, signature.Dimension, Unsafe.SizeOf<T>(), call.LargestInput, result.Count),
                used.Algorithm);
        Plan next = algorithm == used.Algorithm ? used : EvenPlan(call, algorithm);
        if (algorithm != Algorithm.RecursiveDoubling && next.Splits.FittedTo(result) is var fitted && fitted != next.Splits)
            next = next with { Splits = fitted };
        if (memory is null && _memories.Count == MostRemembered)
            _memories.Clear();
        if (memory?.Plan != next || memory.Sizes != sizes)
            _memories[key] = new Memory(next, sizes);
    }

    /// <summary>Counts within about 4% of each other come out the same, which saves running the model again.</summary>
    private static int Coarsen(int count) => (int)(16 * Math.Log2(count + 1.0));

    private static Algorithm Cheapest(CostModel model, Algorithm current)
    {
        (Algorithm best, double least) = (current, model.Seconds(current) * SwitchBelow);
        foreach (Algorithm candidate in (ReadOnlySpan<Algorithm>)[Algorithm.RecursiveDoubling, Algorithm.RecursiveHalving,
            Algorithm.SplitAllgather])
        {
            if (candidate != current && model.Seconds(candidate) is var seconds && seconds < least)
                (best, least) = (candidate, seconds);
        }

        return best;
    }

    private static Plan EvenPlan(Call call, Algorithm algorithm)
    {
        int ranges = algorithm is Algorithm.Dense or Algorithm.RecursiveHalving ? new RankTree(call.Size).Leaves : call.Size;
        return new Plan(algorithm, SplitPoints.Even(call.Collective.Signature.Dimension, ranges));
    }

    /// <summary>Knowing no inputs, it takes the algorithm that is never far from the best, and sums within machines first.</summary>
    private static Plan FirstPlan<T>(Call call)
    {
        const int SmallBytes = 16 << 10;
        Signature signature = call.Collective.Signature;
        return EvenPlan(
            call,
            signature.Algorithm != Algorithm.Auto ? signature.Algorithm
            : call.Size <= 2 || (long)signature.Dimension * Unsafe.SizeOf<T>() <= SmallBytes ? Algorithm.RecursiveDoubling
            : signature.Bits != 0 ? Algorithm.SplitAllgather
            : Algorithm.RecursiveHalving);
    }

    private sealed record Memory(Plan Plan, (int Input, int Result) Sizes);
}
