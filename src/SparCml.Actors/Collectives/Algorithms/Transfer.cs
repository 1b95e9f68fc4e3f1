using SparCml.Actors.Messages;

namespace SparCml.Actors.Collectives;

/// <summary>One rank sends a block to one other, which answers once it has all of it. Latency 2α; bandwidth n·β.</summary>
/// <remarks>The answer tells the sender of a receive that fails, and keeps it from running any further ahead of its receiver.</remarks>
internal static class Transfer
{
    public const int Sender = 0;
    private const int Receiver = 1;

    private static readonly TransferStep s_values = new(IsReceipt: false);
    private static readonly TransferStep s_receipt = new(IsReceipt: true);

    /// <summary>Borrows the block.</summary>
    public static async Routine<bool> SendAsync(Call call, ByteBlock block)
    {
        using var relay = new BlockRelay(call.Main, s_values);
        await relay.SendAsync(block, [Receiver]);
        relay.Flush();
        (await call.Main.ReceiveAsync(Receiver, s_receipt)).Dispose();
        return true;
    }

    /// <returns>The bytes that <paramref name="write"/> has had.</returns>
    public static async Routine<long> ReceiveAsync(Call call, ChunkWriter write)
    {
        using var relay = new BlockRelay(call.Main, s_values);
        using ByteBlock block = await relay.ReceiveAsync(Sender, onward: [], write);
        call.Main.Send(Sender, s_receipt);
        return block.LengthBytes;
    }
}
