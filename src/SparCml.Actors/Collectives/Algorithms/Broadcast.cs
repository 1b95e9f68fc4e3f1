using System.Numerics;
using SparCml.Actors.Messages;
using SparCml.Kernels.Sums;

namespace SparCml.Actors.Collectives;

/// <summary>Pipelines the root's chunks down a binary tree. Latency 2·log₂P·α, bandwidth 2·k·β.</summary>
/// <remarks>A barrier comes first, so that no rank returns from a call that another made differently, or not at all.</remarks>
internal static class Broadcast
{
    public static async Routine<Part<T>> RunAsync<T>(Exchange<T> exchange, Part<T> input, int root)
        where T : unmanaged, INumber<T>
    {
        int size = exchange.Size, place = (exchange.Rank - root + size) % size;
        int[] children = [.. Enumerable.Range((2 * place) + 1, 2).Where(child => child < size).Select(child => (child + root) % size)];
        await Barrier.RunAsync(exchange.Call);
        exchange.IsDense = true;
        using Assembler<T> result = exchange.Assemble(input.Start, input.End);
        if (place > 0)
        {
            await exchange.ReceiveIntoAsync((((place - 1) / 2) + root) % size, result, MessageKind.BroadcastPart, children);
            return await result.FinishAsync();
        }

        using Part<T> rounded = await exchange.RoundInputAsync(input);
        using ChunkList chunks = await exchange.EncodeAsync(rounded);
        foreach (int child in children)
            exchange.Forward(child, MessageKind.BroadcastPart, chunks.OfParts(1));
        await result.AddAsync(rounded);
        return await result.FinishAsync();
    }
}
