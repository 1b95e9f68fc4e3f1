using System.Numerics;
using SparCml.Actors.Messages;
using SparCml.Kernels.Memory;
using SparCml.Kernels.Sums;

namespace SparCml.Actors.Collectives;

/// <summary>The collectives that take a <see cref="RowVector{T}"/> and return a new one.</summary>
internal static class RowCalls
{
    public static Collective<RowVector<T>> AllReduceRows<T>(this CollectiveFactory factory, RowVector<T> input)
        where T : unmanaged, INumber<T>
    {
        ArgumentNullException.ThrowIfNull(input);
        using Part<T> rows = input.Retain();
        return OnRows(factory, CollectiveKind.AllReduce, rows, layout: 0, (_, sum) => new RowVector<T>(sum.Retain()));
    }

    public static Collective<RowVector<T>[]> AllReduceRowsFused<T>(this CollectiveFactory factory, IReadOnlyList<RowVector<T>> inputs)
        where T : unmanaged, INumber<T>
    {
        using var parts = PartList<T>.Of(inputs);
        if (parts.Find(part => part.Form != parts[0].Form) is { } other)
        {
            throw new ArgumentException(
                $"Rows of {parts[0].Form.RowLength} and of {other.Form.RowLength} values cannot share a call.", nameof(inputs));
        }

        var fusion = new Fusion([.. parts.Select(part => part.Width)]);
        using Part<T> joined = Concatenation.Join(parts, neutral: default, BufferPool.Shared);
        return OnRows(factory, CollectiveKind.FusedAllReduce, joined, fusion.Layout, (call, sum) =>
            fusion.CutApart(sum, call.Context.Pool, part => new RowVector<T>(part)));
    }

    /// <summary>Borrows the rows. <paramref name="finish"/> borrows their sum, and makes the caller's result.</summary>
    private static Collective<TResult> OnRows<T, TResult>(
        CollectiveFactory factory, CollectiveKind kind, Part<T> rows, long layout, Func<Call, Part<T>, TResult> finish)
        where T : unmanaged, INumber<T>
    {
        int rowLength = rows.Form.RowLength;
        Algorithm algorithm = KeepingRows(factory.Options.Algorithm);
        Signature signature = factory.Sign<T>(kind, rows.Width, algorithm, layout) with { RowLength = rowLength };
        return factory.OnPart(signature, LongRows.Cut(rows, BufferPool.Shared), (call, pieces) =>
        {
            using Part<T> sum = LongRows.Rejoin(pieces, rowLength, call.Context.Pool);
            return finish(call, sum);
        });
    }

    /// <summary>An algorithm that would make rows dense runs as its sparse twin, which sums in the same order.</summary>
    private static Algorithm KeepingRows(Algorithm algorithm) => algorithm switch
    {
        Algorithm.Dense => Algorithm.RecursiveHalving,
        Algorithm.DenseRing => Algorithm.Ring,
        Algorithm.SplitDense => Algorithm.SplitAllgather,
        _ => algorithm,
    };
}
