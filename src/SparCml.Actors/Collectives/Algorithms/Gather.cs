using System.Numerics;
using System.Runtime.InteropServices;
using SparCml.Actors.Messages;
using SparCml.Kernels.Sums;

namespace SparCml.Actors.Collectives;

/// <summary>Shares every rank's finished part with all. A part is coded once, by its owner, and passed on as it is.</summary>
internal static class Gather
{
    /// <summary>Bruck's allgather, for any rank count: latency ⌈log₂P⌉·α, and each rank sends P − 1 parts.</summary>
    /// <remarks>
    /// The list ends up with the parts of this rank and of those after it, cyclically; all P of them if there is no assembler.
    /// </remarks>
    public static async Routine AmongAllAsync<T>(Exchange<T> exchange, OwnedList<CodedPart> gathered, Assembler<T>? result)
        where T : unmanaged, INumber<T>
    {
        int size = exchange.Size;
        for (int held = 1; held < size; held *= 2)
        {
            int to = (exchange.Rank - held + size) % size;
            int from = (exchange.Rank + held) % size;
            bool isLastStep = 2 * held >= size;
            await StepAsync(exchange, to, from, Math.Min(held, size - held), gathered, result, keeps: result is null || !isLastStep);
        }
    }

    /// <summary>Rounds this rank's part, adds it to the result and codes it.</summary>
    public static async Routine<OwnedList<CodedPart>> BeginAsync<T>(Exchange<T> exchange, Part<T> mine, Assembler<T> result)
        where T : unmanaged, INumber<T>
    {
        using Part<T> rounded = await exchange.Round.FinishedSumAsync(mine);
        await result.AddAsync(rounded);
        CodedPart coded = await exchange.Sender.EncodeAsync(rounded);
        return [coded];
    }

    /// <summary>
    /// Sends the first <paramref name="parts"/> parts held and receives as many, keeping them if a later step sends them on.
    /// </summary>
    public static async Routine StepAsync<T>(
        Exchange<T> exchange, int to, int from, int parts, OwnedList<CodedPart> gathered, Assembler<T>? result, bool keeps)
        where T : unmanaged, INumber<T>
    {
        var step = new GatheredPart();
        exchange.Sender.Forward(to, step, CollectionsMarshal.AsSpan(gathered)[..parts]);
        for (int received = 0; received < parts; received++)
        {
            var incoming = new IncomingPart(await exchange.Strand.ReceiveAsync(from, step));
            result?.Expect(incoming.Start);
            if (keeps)
                gathered.Add(new CodedPart(incoming.Start));
            while (!incoming.IsComplete)
            {
                using Chunk chunk = incoming.Continue(await exchange.Strand.ReceiveAsync(from, step));
                if (keeps)
                    gathered[^1].Chunks.Add((Chunk)chunk.Retain());
                if (result is not null)
                    await result.AddAsync(incoming.Start, chunk);
            }
        }
    }
}
