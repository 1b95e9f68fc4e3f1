using System.Numerics;
using SparCml.Actors.Messages;
using SparCml.Kernels.Memory;
using SparCml.Kernels.Sums;

namespace SparCml.Actors.Collectives;

/// <summary>The collectives that replace a caller's dense values.</summary>
/// <remarks>
/// The result is written back only once it is complete, so a failed call leaves the values as they were, unless the caller has asked for
/// <see cref="CollectiveOptions.AllowsPartialWrites"/>.
/// </remarks>
internal static class InPlaceCalls
{
    public static Collective<bool> AllReduceInPlace<T>(this CollectiveFactory factory, Memory<T> values)
        where T : unmanaged, INumber<T>
    {
        ArgumentOutOfRangeException.ThrowIfZero(values.Length);
        Signature signature = factory.Sign<T>(CollectiveKind.AllReduceInPlace, values.Length, factory.Options.Algorithm);
        // Bytes are copied anyway, as they are widened.
        if (ValueKinds.WidensToInt<T>())
        {
            return factory.OnPart(signature, Borrow(values), (_, sum) =>
            {
                sum.Values.CopyTo(values.Span);
                return true;
            });
        }

        // Recursive doubling can finish while its input is still being sent; the others have had theirs consumed by then.
        bool sendsFromCaller = Planner.IsLongInPlace<T>(signature) && signature.Algorithm != Algorithm.RecursiveDoubling;
        Part<T> input = sendsFromCaller ? Borrow(values) : CanonicalCopy<T>(values.Span);
        return factory.Create(signature, input, call => AllReduceAsync(call, input, values));
    }

    public static Collective<bool> BroadcastInPlace<T>(this CollectiveFactory factory, Memory<T> values, int root)
        where T : unmanaged, INumber<T>
    {
        ArgumentOutOfRangeException.ThrowIfZero(values.Length);
        // Widening would not keep the bits of a NaN.
        if (ValueKinds.IsNarrow<T>())
            return factory.BroadcastBits(values, root);
        Signature signature = factory.Sign<T>(CollectiveKind.Broadcast, values.Length, detail: factory.CheckRoot(root));
        bool isRoot = factory.Group.Rank == root;
        Part<T> input = isRoot ? Part<T>.DenseInput(BufferPool.Shared, values.Length) : Part<T>.Empty(0, values.Length);
        if (isRoot)
            values.Span.CopyTo(input.Values);
        return factory.OnPart(signature, input, (call, result) =>
        {
            if (!isRoot || signature.Bits != 0)
                Layout.Spread(result, 0, values.Span, call.Collective.Options.Reduction.NeutralOf<T>());
            return true;
        });
    }

    private static async Routine<bool> AllReduceAsync<T>(Call call, Part<T> input, Memory<T> values)
        where T : unmanaged, INumber<T>
    {
        // A second claim keeps any algorithm from summing into the input, which a new attempt needs unchanged. A call that writes before
        // its end is never attempted again, since its plan follows from its signature alone.
        using Part<T> readOnly = input.Retain();
        using PartList<T> pieces = [];
        Exchange<T> exchange = VectorAlgorithms.ExchangeFor<T>(call, beginsDense: true);
        bool writesAtOnce = call.Collective.Options.AllowsPartialWrites;
        await AllReduce.RunInPiecesAsync(exchange, readOnly, piece =>
        {
            if (writesAtOnce)
                WriteBack(piece, values.Span, exchange.Combiner.Neutral);
            else
                pieces.Add(piece.Retain());
        });
        foreach (Part<T> piece in pieces)
            WriteBack(piece, values.Span, exchange.Combiner.Neutral);
        return true;
    }

    /// <summary>A piece is sparse if a slow link has left out its neutral values.</summary>
    private static void WriteBack<T>(Part<T> piece, Span<T> values, T neutral)
        where T : unmanaged, INumber<T>
    {
        Span<T> place = values[piece.Start..piece.End];
        if (!piece.IsDense)
            Layout.Spread(piece, piece.Start, place, neutral);
        Normalization.CopyCanonical<T>(piece.IsDense ? piece.Values : place, place);
    }

    private static Part<T> Borrow<T>(Memory<T> values)
        where T : unmanaged => new(0, values.Length, isDense: true, default, Lease.Borrow<T>(values));

    private static Part<T> CanonicalCopy<T>(ReadOnlySpan<T> values)
        where T : unmanaged, INumber<T>
    {
        var copy = Part<T>.DenseInput(BufferPool.Shared, values.Length);
        Normalization.CopyCanonical(values, copy.Values);
        return copy;
    }
}
