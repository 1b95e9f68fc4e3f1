using System.Numerics;
using SparCml.Actors.Messages;
using SparCml.Kernels.Sums;

namespace SparCml.Actors.Collectives;

/// <summary>Runs the algorithm that a call's signature names, in the type that its values are combined in.</summary>
internal static class VectorAlgorithms
{
    /// <summary>Borrows the input. The caller owns the result.</summary>
    public static Routine<Part<T>> RunAsync<T>(Call call, Part<T> input)
        where T : unmanaged, INumber<T> =>
        ValueKinds.WidensToFloat<T>() ? RunWidenedAsync<T, float>(call, input)
        : ValueKinds.WidensToInt<T>() ? RunWidenedAsync<T, int>(call, input)
        : DispatchAsync(call, input);

    /// <summary>What the call's algorithm works with.</summary>
    /// <remarks>One for 16-bit values only carries them, since they are combined as floats.</remarks>
    public static Exchange<T> ExchangeFor<T>(Call call, bool beginsDense)
        where T : unmanaged, INumber<T>
    {
        Signature signature = call.Collective.Signature;
        CollectiveOptions options = call.Collective.Options;
        Reduction reduction = ValueKinds.WidensToFloat<T>() ? Reduction.Sum : options.Reduction;
        bool isPlain = AllReduce.IsBaseline(signature.Algorithm);
        beginsDense |= isPlain || signature.Kind is CollectiveKind.AllGather or CollectiveKind.Broadcast;
        return new Exchange<T>(call.Main, reduction.For<T>(), options.Compression, isPlain, beginsDense);
    }

    private static async Routine<Part<T>> RunWidenedAsync<T, TWide>(Call call, Part<T> input)
        where T : unmanaged, INumber<T>
        where TWide : unmanaged, INumber<TWide>
    {
        using Part<TWide> wide = Widening<T, TWide>.Widen(input, call.Context.Pool);
        using Part<TWide> result = await DispatchAsync(call, wide);
        return Widening<T, TWide>.Narrow(result, call.Context.Pool);
    }

    private static Routine<Part<T>> DispatchAsync<T>(Call call, Part<T> input)
        where T : unmanaged, INumber<T>
    {
        Signature signature = call.Collective.Signature;
        Exchange<T> exchange = ExchangeFor<T>(call, input.IsDense);
        return signature.Kind switch
        {
            CollectiveKind.TopKAllReduce => TopKAllReduce.RunAsync(exchange, input, k: (int)signature.Detail),
            CollectiveKind.AllGather => AllGather.RoundAndRunAsync(exchange, input),
            CollectiveKind.Broadcast => Broadcast.RunAsync(exchange, input, root: (int)signature.Detail),
            CollectiveKind.Reduce => Reduce.ToRootAsync(exchange, input, root: (int)signature.Detail),
            CollectiveKind.ReduceScatter => Reduce.ScatterAsync(exchange, input),
            _ => AllReduce.RunAsync(exchange, input),
        };
    }
}
