using System.Numerics;
using System.Runtime.CompilerServices;
using SparCml.Actors.Messages;
using SparCml.Kernels.Memory;
using SparCml.Kernels.Sums;

namespace SparCml.Actors.Collectives;

/// <summary>
/// What an algorithm on vectors works with. It receives parts and sums them itself; <see cref="Sender"/> and <see cref="Round"/> do the
/// rest.
/// </summary>
/// <remarks>Every method borrows the parts that it is given, and the caller owns the part that it returns.</remarks>
internal sealed class Exchange<T>(Strand strand, Combiner<T> combiner, Compression compression, bool isPlain, bool beginsDense)
    where T : unmanaged, INumber<T>
{
    public Strand Strand => strand;

    public Call Call => strand.Call;

    public int Rank => strand.Rank;

    public int Size => strand.Size;

    public Combiner<T> Combiner => combiner;

    public BufferPool Pool => Call.Context.Pool;

    public PartSender<T> Sender { get; } = new(strand, combiner.Neutral, isPlain, beginsDense);

    public Rounder<T> Round => new(strand, compression);

    /// <summary>The same on another strand of the call.</summary>
    public Exchange<T> On(Group group, int number) => new(new Strand(Call, group, number), combiner, compression, isPlain, beginsDense);

    public Assembler<T> Assemble(int start, int end, bool isSurelyDense = false) => new(Call, combiner.Neutral, start, end, isSurelyDense);

    /// <summary>Sends <paramref name="held"/> to a peer that does the same, and combines the two.</summary>
    /// <remarks>
    /// Sparse chunks are coded only a little ahead of those that arrive, so that they and the socket's buffers stay in the cache.
    /// </remarks>
    public async Routine<Part<T>> SwapAsync(int peer, Step step, Part<T> held, bool heldIsLeft)
    {
        var outgoing = new OutgoingPart<T>(peer, step, held);
        await Sender.SendMoreAsync(outgoing, held.IsDense ? int.MaxValue : Sender.ChunksAhead(peer));
        return await CombineArrivingAsync(peer, step, held, heldIsLeft, result: null, outgoing);
    }

    /// <summary>Receives one part over a known range.</summary>
    public async Routine<Part<T>> ReceiveAsync(int peer, Step step, int start, int end)
    {
        using Assembler<T> assembler = Assemble(start, end);
        await ReceiveIntoAsync(peer, step, assembler);
        return await assembler.FinishAsync();
    }

    /// <summary>Receives one part into an assembler, and passes each chunk straight on to the ranks in <paramref name="onward"/>.</summary>
    public async Routine ReceiveIntoAsync(int peer, Step step, Assembler<T> assembler, params int[] onward)
    {
        var incoming = new IncomingPart(await strand.ReceiveAsync(peer, step));
        assembler.Expect(incoming.Start);
        while (!incoming.IsComplete)
        {
            using Chunk chunk = incoming.Continue(await strand.ReceiveAsync(peer, step));
            foreach (int next in onward)
                Sender.Relay(next, step, incoming.Start, chunk);
            await assembler.AddAsync(incoming.Start, chunk);
        }
    }

    /// <summary>Combines <paramref name="held"/> with a peer's part of the same range, chunk by chunk as they arrive.</summary>
    /// <param name="peer">The rank that sends the other operand.</param>
    /// <param name="step">The step in which it does.</param>
    /// <param name="held">Overwritten if it is dense and nothing else refers to it.</param>
    /// <param name="heldIsLeft">Whether <paramref name="held"/> comes from the lower ranks.</param>
    /// <param name="result">Where a dense sum goes, if it is part of the result.</param>
    public Routine<Part<T>> CombineArrivingAsync(int peer, Step step, Part<T> held, bool heldIsLeft, Assembler<T>? result = null) =>
        CombineArrivingAsync(peer, step, held, heldIsLeft, result, outgoing: null);

    /// <summary>Receives the next chunk of a part, as a piece of it.</summary>
    public async Routine<Part<T>> ReceivePieceAsync(int peer, Step step, IncomingPart incoming)
    {
        using Chunk chunk = incoming.Continue(await strand.ReceiveAsync(peer, step));
        using Part<T> piece = ChunkDecoder.Decode<T>(incoming.Start, chunk, Pool, Call.Form);
        await Call.WorkedAsync(WorkCosts.Code(chunk.Shape, incoming.Start is DenseSwitch));
        return piece.Retain();
    }

    /// <summary>Combines two parts of the same range.</summary>
    public async Routine<Part<T>> CombineAsync(Part<T> left, Part<T> right, Assembler<T>? result = null)
    {
        using PairSum<T> sum = BeginSum(left, heldIsLeft: true, right.Count, result);
        while (sum.Position < right.End)
            await Call.WorkedAsync(Advance(sum, left, right));
        return sum.Result();
    }

    /// <summary>The part in dense form.</summary>
    public async Routine<Part<T>> ToDenseAsync(Part<T> part)
    {
        using Assembler<T> assembler = Assemble(part.Start, part.End, isSurelyDense: true);
        await assembler.AddAsync(part);
        return await assembler.FinishAsync();
    }

    private async Routine<Part<T>> CombineArrivingAsync(
        int peer, Step step, Part<T> held, bool heldIsLeft, Assembler<T>? result, OutgoingPart<T>? outgoing)
    {
        var incoming = new IncomingPart(await strand.ReceiveAsync(peer, step));
        PartStart start = incoming.Start;
        incoming.CheckRange(held.Start, held.End);

        // After a switch to dense the peer stores a value for every coordinate, which makes this sum dense as well.
        using PairSum<T> sum = BeginSum(held, heldIsLeft, start.StoredValues, result);
        while (!incoming.IsComplete)
        {
            using Chunk chunk = incoming.Continue(await strand.ReceiveAsync(peer, step));
            if (outgoing is { IsComplete: false })
                await Sender.SendMoreAsync(outgoing, incoming.IsComplete ? int.MaxValue : 1);
            using Part<T> piece = ChunkDecoder.Decode<T>(start, chunk, Pool, Call.Form);
            await Call.WorkedAsync(WorkCosts.Code(chunk.Shape, start is DenseSwitch));
            while (sum.Position < piece.End)
                await Call.WorkedAsync(Advance(sum, held, piece));
        }

        return sum.Result();
    }

    /// <returns>The seconds that it takes by the cost model.</returns>
    private static double Advance(PairSum<T> sum, Part<T> held, Part<T> piece)
    {
        int values = sum.Advance(piece);
        return sum.IsDense
            ? WorkCosts.Copy(values * Unsafe.SizeOf<T>()) + WorkCosts.Scatter(values * (Density(held) + Density(piece)))
            : WorkCosts.Merge<T>(values, held.Form);

        static double Density(Part<T> part) => part.IsDense ? 0 : (double)part.Count / part.Width;
    }

    private PairSum<T> BeginSum(Part<T> held, bool heldIsLeft, long otherCount, Assembler<T>? result)
    {
        Part<T>? inResult = PairSum<T>.TurnsDense(held, otherCount) ? result?.TryReserveDense(held.Start, held.End) : null;
        return new PairSum<T>(combiner, held, heldIsLeft, inResult ?? PairSum<T>.NewOutput(held, otherCount, Pool));
    }
}
