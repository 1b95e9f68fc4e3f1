using System.Numerics;
using SparCml.Actors.Messages;
using SparCml.Kernels.Memory;
using SparCml.Kernels.Sums;

namespace SparCml.Actors.Collectives;

/// <summary>The collectives that take a <see cref="SparseVector{T}"/> and return a new one.</summary>
internal static class VectorCalls
{
    public static Collective<SparseVector<T>> AllReduce<T>(this CollectiveFactory factory, SparseVector<T> input)
        where T : unmanaged, INumber<T> =>
        OnVector(factory, CollectiveKind.AllReduce, input, ToVector, factory.Options.Algorithm);

    public static Collective<SparseVector<T>> AllReduceTopK<T>(this CollectiveFactory factory, SparseVector<T> input, int k)
        where T : unmanaged, INumber<T>
    {
        ArgumentOutOfRangeException.ThrowIfNegativeOrZero(k);
        Reduction reduction = factory.Options.Reduction;
        if (!ValueKinds.IsFloatingPoint<T>() || (reduction != Reduction.Sum && reduction != Reduction.Mean))
            throw new ArgumentException("A top-k allreduce takes the sum or the mean of floating-point values.");
        return OnVector(factory, CollectiveKind.TopKAllReduce, input, ToVector, Algorithm.SplitAllgather, detail: k);
    }

    public static Collective<SparseVector<T>> AllGather<T>(this CollectiveFactory factory, SparseVector<T> input)
        where T : unmanaged, INumber<T> => OnVector(factory, CollectiveKind.AllGather, input, ToVector);

    public static Collective<SparseVector<T>> Broadcast<T>(this CollectiveFactory factory, SparseVector<T> input, int root)
        where T : unmanaged, INumber<T> => OnVector(factory, CollectiveKind.Broadcast, input, ToVector, detail: factory.CheckRoot(root));

    public static Collective<SparseVector<T>> ReduceScatter<T>(this CollectiveFactory factory, SparseVector<T> input)
        where T : unmanaged, INumber<T> =>
        OnVector(
            factory, CollectiveKind.ReduceScatter, input, (call, share) => CutVector(call, share, share.Start, share.End),
            SplitAlgorithm(factory));

    public static Collective<SparseVector<T>?> Reduce<T>(this CollectiveFactory factory, SparseVector<T> input, int root)
        where T : unmanaged, INumber<T> =>
        OnVector(
            factory, CollectiveKind.Reduce, input, (call, sum) => call.Rank == root ? ToVector(call, sum) : null,
            SplitAlgorithm(factory), detail: factory.CheckRoot(root));

    public static Collective<SparseVector<T>[]> AllReduceFused<T>(this CollectiveFactory factory, IReadOnlyList<SparseVector<T>> inputs)
        where T : unmanaged, INumber<T>
    {
        factory.Options.Validate<T>();
        using var parts = PartList<T>.Of(inputs);
        var fusion = new Fusion([.. parts.Select(part => part.Width)]);
        T neutral = factory.Options.Reduction.NeutralOf<T>();
        using Part<T> joined = Concatenation.Join(parts, neutral, BufferPool.Shared);
        Signature signature = factory.Sign<T>(CollectiveKind.FusedAllReduce, joined.Width, factory.Options.Algorithm, fusion.Layout);
        return factory.OnPart(signature, joined.Retain(), (call, sum) =>
            fusion.CutApart(sum, call.Context.Pool, part => new SparseVector<T>(part, neutral)));
    }

    /// <summary>A reduce has one algorithm, the split phase. Naming any only keeps it from following the layout of the hosts.</summary>
    private static Algorithm SplitAlgorithm(CollectiveFactory factory) =>
        factory.Options.Algorithm == Algorithm.Auto ? Algorithm.Auto : Algorithm.SplitAllgather;

    private static Collective<TResult> OnVector<T, TResult>(
        CollectiveFactory factory, CollectiveKind kind, SparseVector<T> input, Func<Call, Part<T>, TResult> finish,
        Algorithm algorithm = default, long detail = 0)
        where T : unmanaged, INumber<T>
    {
        ArgumentNullException.ThrowIfNull(input);
        Signature signature = factory.Sign<T>(kind, input.Dimension, algorithm, detail);
        return factory.OnPart(signature, input.Retain(), finish);
    }

    private static SparseVector<T> ToVector<T>(Call call, Part<T> result)
        where T : unmanaged, INumber<T> => new(result.Retain(), call.Collective.Options.Reduction.NeutralOf<T>());

    private static SparseVector<T> CutVector<T>(Call call, Part<T> result, int start, int end)
        where T : unmanaged, INumber<T> =>
        new(Concatenation.Cut(result, start, end, call.Context.Pool), call.Collective.Options.Reduction.NeutralOf<T>());
}
