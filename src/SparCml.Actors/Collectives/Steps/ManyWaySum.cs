using System.Numerics;
using System.Runtime.CompilerServices;
using SparCml.Actors.Messages;
using SparCml.Kernels.Memory;
using SparCml.Kernels.Sums;

namespace SparCml.Actors.Collectives;

/// <summary>Sums the parts that all of a strand's ranks hold of one range, in one pass, chunk by chunk as they arrive.</summary>
internal static class ManyWaySum
{
    /// <param name="exchange">The strand. Each other rank sends its part to this one.</param>
    /// <param name="step">The step in which they do.</param>
    /// <param name="mine">Borrowed.</param>
    /// <param name="region">Where a dense sum should go, if anywhere.</param>
    /// <param name="room">Borrowed. A sparse sum goes to its start, if all the operands' entries would fit.</param>
    /// <returns>The sum, in the order of the rank tree, which the caller owns.</returns>
    public static async Routine<Part<T>> RunAsync<T>(
        Exchange<T> exchange, Step step, Part<T> mine, IRegion? region = null, Part<T>? room = null)
        where T : unmanaged, INumber<T>
    {
        if (exchange.Size == 1)
            return mine.Retain();

        var incoming = new IncomingPart?[exchange.Size];
        using var sum = new TiledSum<T>(exchange.Combiner, exchange.Size, mine.Start, mine.End, exchange.Pool)
        {
            Form = mine.Form,
            Region = region,
            Room = room,
        };
        sum.Expect(mine.Count, mine.IsDense);
        sum.Supply(exchange.Rank, mine.Retain());
        for (int rank = 0; rank < exchange.Size; rank++)
        {
            if (rank == exchange.Rank)
                continue;
            var part = new IncomingPart(await exchange.Strand.ReceiveAsync(rank, step));
            part.CheckRange(mine.Start, mine.End);
            sum.Expect(part.Start.StoredValues, isDense: part.Start is DenseSwitch);
            incoming[rank] = part;
        }

        while (!sum.IsComplete)
        {
            for (int rank = 0; rank < exchange.Size; rank++)
            {
                while (incoming[rank] is { IsComplete: false } part && sum.Lacks(rank))
                    sum.Supply(rank, await exchange.ReceivePieceAsync(rank, step, part));
            }

            await exchange.Call.WorkedAsync(Advance(sum, exchange.Size));
        }

        return sum.Result();
    }

    /// <returns>The seconds that it takes by the cost model.</returns>
    private static double Advance<T>(TiledSum<T> sum, int operands)
        where T : unmanaged, INumber<T>
    {
        int start = sum.Position;
        int values = sum.Advance();
        return sum.IsDense
            ? WorkCosts.Copy((double)(sum.Position - start) * Unsafe.SizeOf<T>() * (operands - 1))
            : WorkCosts.Merge<T>(values * Math.Log2(operands), sum.Form);
    }
}
