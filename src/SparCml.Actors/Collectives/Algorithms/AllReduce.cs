using System.Numerics;
using SparCml.Kernels.Memory;
using SparCml.Kernels.Sums;

namespace SparCml.Actors.Collectives;

/// <summary>What comes before and after any allreduce algorithm, and the one place that names them all.</summary>
internal static class AllReduce
{
    public static Routine<Part<T>> RunAsync<T>(Exchange<T> exchange, Part<T> input)
        where T : unmanaged, INumber<T> => RunAsync(exchange, input, Begin(exchange.Call, input));

    /// <summary>Gives <paramref name="take"/> the result of a dense input, whole or piece by piece. It borrows each.</summary>
    public static async Routine RunInPiecesAsync<T>(Exchange<T> exchange, Part<T> input, Action<Part<T>> take)
        where T : unmanaged, INumber<T>
    {
        Call call = exchange.Call;
        Plan plan = Begin(call, input);
        if (plan.IsStreamed)
        {
            await HostSum.StreamAsync(exchange, input, plan, take);
            call.Context.Planner.Learn<T>(call, plan, result: null);
            call.Trace?.Summed(plan.Algorithm, fillIn: 1);
            return;
        }

        using Part<T> result =
            await (ValueKinds.WidensToFloat<T>() ? RunAsFloatsAsync(call, input, plan) : RunAsync(exchange, input, plan));
        take(result);
    }

    /// <summary>Sums among the ranks of a strand as single ranks: all of a call's, or one from each host.</summary>
    /// <returns>The finished result.</returns>
    public static async Routine<Part<T>> RunLevelAsync<T>(Exchange<T> exchange, Part<T> input, Algorithm algorithm, SplitPoints splits)
        where T : unmanaged, INumber<T>
    {
        using Part<T> sum = await (algorithm switch
        {
            Algorithm.RecursiveDoubling => RecursiveDoubling.RunAsync(exchange, input),
            Algorithm.RecursiveHalving or Algorithm.Dense => Rabenseifner.RunAsync(exchange, input, splits),
            Algorithm.SplitDense => SplitDense.RunAsync(exchange, input, splits),
            Algorithm.Ring or Algorithm.DenseRing => Ring.RunAsync(exchange, input, splits),
            _ => SplitAllgather.RunAsync(exchange, input, splits),
        });

        // All but doubling share ranges that their owners have summed.
        bool isFinished = exchange.Round.Narrows && algorithm != Algorithm.RecursiveDoubling;
        return isFinished ? sum.Retain() : Finish(exchange.Call, sum);
    }

    /// <summary>Whether an algorithm ignores sparsity, and sends every value as it is.</summary>
    public static bool IsBaseline(Algorithm algorithm) => algorithm is Algorithm.Dense or Algorithm.DenseRing;

    /// <summary>Turns a sum into the mean, if that is what was asked for.</summary>
    /// <remarks>It writes over the sum if nothing else refers to that, or if it is told that it may.</remarks>
    public static Part<T> Finish<T>(Call call, Part<T> sum, bool mayOverwrite = false)
        where T : unmanaged, INumber<T>
    {
        if (call.Collective.Options.Reduction != Reduction.Mean)
            return sum.Retain();
        Lease mean = mayOverwrite || sum.IsExclusive ? sum.RetainValues() : call.Context.Pool.Rent<T>(sum.Values.Length);
        SpanLoop.Divide<T>(sum.Values, T.CreateTruncating(call.Size), mean.As<T>());
        return sum.WithValues(mean);
    }

    private static Plan Begin<T>(Call call, Part<T> input)
        where T : unmanaged
    {
        call.LargestInput = Math.Max(call.LargestInput, input.Count);
        Plan plan = call.Context.Planner.Choose<T>(call);
        call.Context.Planner.LastAlgorithm = AlgorithmOf(call, plan);
        return plan;
    }

    /// <summary>A ring starts each range at a different rank, so it cannot keep rank order.</summary>
    private static Algorithm AlgorithmOf(Call call, Plan plan) =>
        plan.Algorithm is Algorithm.Ring or Algorithm.DenseRing && !call.Collective.Options.Reduction.Commutes
            ? Algorithm.SplitAllgather
            : plan.Algorithm;

    /// <summary>The 16-bit values are sent from a copy, since doubling can finish while its input is still being sent.</summary>
    private static async Routine<Part<T>> RunAsFloatsAsync<T>(Call call, Part<T> input, Plan plan)
        where T : unmanaged, INumber<T>
    {
        using Part<T> copy = input.RetainOrCopy(call.Context.Pool);
        using Part<float> wide = Widening<T, float>.Widen(copy, call.Context.Pool);
        using Part<float> result = await RunAsync(VectorAlgorithms.ExchangeFor<float>(call, beginsDense: true), wide, plan);
        return Widening<T, float>.Narrow(result, call.Context.Pool);
    }

    private static async Routine<Part<T>> RunAsync<T>(Exchange<T> exchange, Part<T> input, Plan plan)
        where T : unmanaged, INumber<T>
    {
        Call call = exchange.Call;
        Algorithm algorithm = AlgorithmOf(call, plan);
        using var held = new OwnedPart<T>(IsBaseline(plan.Algorithm) ? await exchange.ToDenseAsync(input) : input.Retain());
        if (exchange.Round.Applies)
            held.Part = await exchange.Round.InputAsync(held.Part);
        if (call.Size > 1 && algorithm == Algorithm.HostSum)
        {
            // Its owners finish their slices themselves, since the result is shared and cannot be written afterwards.
            held.Part = await HostSum.RunAsync(exchange, held.Part, plan);
        }
        else if (call.Size > 1)
        {
            held.Part = await RunLevelAsync(exchange, held.Part, algorithm, plan.Splits);
        }

        call.Context.Planner.Learn(call, plan, held.Part);
        call.Trace?.Summed(algorithm, (double)held.Part.Count / held.Part.Width);
        return held.Part.Retain();
    }
}
