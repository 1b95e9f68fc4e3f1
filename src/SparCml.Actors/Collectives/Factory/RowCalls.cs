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
        return OnPieces(factory, Sign(factory, rows), LongRows.Cut(rows, BufferPool.Shared));
    }

    /// <returns>The calls to start, of which some are joint, and each table's task.</returns>
    public static (List<Collective> Calls, Task<RowVector<T>>[] Sums) AllReduceTables<T>(
        this CollectiveFactory factory, IReadOnlyList<RowVector<T>> inputs)
        where T : unmanaged, INumber<T>
    {
        using var tables = PartList<T>.Of(inputs);
        tables.ForEach(LongRows.CheckHeight);
        Signature[] signatures = [.. tables.Select(table => Sign(factory, table))];
        Part<T>[] pieces = [.. tables.Select(table => LongRows.Cut(table, BufferPool.Shared))];
        Collective<RowVector<T>>[] members = [.. signatures.Select((signature, table) => OnPieces(factory, signature, pieces[table]))];
        List<Collective> calls = [];
        for (int first = 0, end; first < members.Length; first = end)
        {
            end = CanJoin(factory.Options) ? EndOfAlike(signatures, first) : first + 1;
            calls.Add(end - first == 1 ? members[first] : Join(members[first..end], pieces[first..end]));
        }

        return (calls, Array.ConvertAll(members, member => member.Task));
    }

    private static Signature Sign<T>(CollectiveFactory factory, Part<T> rows)
        where T : unmanaged
    {
        Algorithm algorithm = KeepingRows(factory.Options.Algorithm);
        return factory.Sign<T>(CollectiveKind.AllReduce, rows.Width, algorithm) with { RowLength = rows.Form.RowLength };
    }

    /// <summary>Takes over a table as <see cref="LongRows"/> has cut it.</summary>
    private static Collective<RowVector<T>> OnPieces<T>(CollectiveFactory factory, Signature signature, Part<T> pieces)
        where T : unmanaged, INumber<T> =>
        factory.OnPart(signature, pieces, (call, sum) => new RowVector<T>(LongRows.Rejoin(sum, signature.RowLength, call.Context.Pool)));

    /// <summary>Rounding and a ring's order of summing follow a call's ranges, so there the bits would show what was joined.</summary>
    private static bool CanJoin(CollectiveOptions options) =>
        options.Compression.Shape.Bits == 0 && KeepingRows(options.Algorithm) != Algorithm.Ring;

    /// <summary>Where the calls end that can join the first. Signatures are the same on every rank, so this is too.</summary>
    private static int EndOfAlike(Signature[] signatures, int first)
    {
        int rowLength = signatures[first].RowLength;
        long height = signatures[first].Dimension;
        int end = first + 1;
        for (; end < signatures.Length && signatures[end].RowLength == rowLength && rowLength <= LongRows.MaxLength; end++)
        {
            height += signatures[end].Dimension;
            if (height > int.MaxValue)
                break;
        }

        return end;
    }

    /// <summary>Borrows the tables from the members, which finish no sooner than the joint call.</summary>
    private static JointCall Join<T>(Collective<RowVector<T>>[] members, Part<T>[] tables)
        where T : unmanaged, INumber<T>
    {
        var fusion = new Fusion([.. tables.Select(table => table.Width)]);
        Signature signature = members[0].Signature with
        {
            Kind = CollectiveKind.FusedAllReduce,
            Dimension = tables.Sum(table => table.Width),
            Detail = fusion.Layout,
        };
        return new JointCall([.. members], signature, SumAsync);

        async Routine SumAsync(Call call)
        {
            using Part<T> joined = Concatenation.Join(tables, neutral: default, call.Context.Pool);
            using Part<T> sum = await VectorAlgorithms.RunAsync(call, joined);
            RowVector<T>[] sums = fusion.CutApart(sum, call.Context.Pool, part => new RowVector<T>(part));
            for (int table = 0; table < sums.Length; table++)
                members[table].Give(sums[table]);
        }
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
