using System.Runtime.InteropServices;
using System.Text.Json.Nodes;

namespace SparCml.Interop;

/// <summary>The C functions between two ranks.</summary>
internal static class Transfers
{
    private const int AnySource = -1;

    [UnmanagedCallersOnly]
    public static nint Send(nint group, nint bytes, long length, int destination, int tag) => Groups.On(group, ranks =>
        ranks.World.SendAsync<byte>(Buffers.At<byte>(bytes, length), destination, tag, ranks.DirectOptions));

    [UnmanagedCallersOnly]
    public static nint Receive(nint group, nint bytes, long length, int source, int tag) => Groups.On(group, ranks =>
        ReportAsync(ranks.World.ReceiveAsync(Buffers.At<byte>(bytes, length), source == AnySource ? null : source, tag, ranks.Options)));

    private static async Task<JsonObject> ReportAsync(Task<Received> pending)
    {
        Received received = await pending.ConfigureAwait(false);
        return new JsonObject { ["source"] = received.Source, ["length"] = received.Length };
    }
}
