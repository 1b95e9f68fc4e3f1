using System.Numerics;
using System.Runtime.CompilerServices;
using SparCml.Actors.Messages;
using SparCml.Kernels.Sums;

namespace SparCml.Actors.Collectives;

/// <summary>Pipelines the root's chunks along a <see cref="BroadcastRoute"/>. The ranks of a host then read one result.</summary>
internal static class Broadcast
{
    public static async Routine<Part<T>> RunAsync<T>(Exchange<T> exchange, Part<T> input, int root)
        where T : unmanaged, INumber<T>
    {
        long inputBytes = (long)input.Count * (Unsafe.SizeOf<T>() + (input.IsDense ? 0 : sizeof(int)));
        BroadcastRoute route = await BroadcastRoute.AgreeAsync(exchange.Call, root, inputBytes);
        using PartList<T> arrived = route.IsHead ? [await PassAlongAsync(exchange, input, route)] : [];
        if (route.Host.Size == 1)
            return arrived[0].Retain();
        // Only the root's input says anything about the result.
        using var range = Part<T>.Empty(input.Start, input.End);
        return await HostResult.ShareAsync(exchange.On(route.Host, 0), arrived, slices: 1, range);
    }

    private static async Routine<Part<T>> PassAlongAsync<T>(Exchange<T> exchange, Part<T> input, BroadcastRoute route)
        where T : unmanaged, INumber<T>
    {
        var step = new BroadcastPart();
        using Assembler<T> result = exchange.Assemble(input.Start, input.End);
        if (route.Parent is { } parent)
        {
            await exchange.ReceiveIntoAsync(parent, step, result, route.Children);
            return await result.FinishAsync();
        }

        using Part<T> rounded = await exchange.Round.InputAsync(input);
        if (route.Children.Length > 0)
        {
            using CodedPart coded = await exchange.Sender.EncodeAsync(rounded);
            foreach (int child in route.Children)
                exchange.Sender.Forward(child, step, coded);
        }

        await result.AddAsync(rounded);
        return await result.FinishAsync();
    }
}
