using System.Runtime.InteropServices;
using System.Text.Json.Nodes;
using SparCml.Learning;
using SparCml.Learning.Deltas;

namespace SparCml.Interop;

/// <summary>The C functions that send a model's new weights.</summary>
internal static class WeightDeltas
{
    [UnmanagedCallersOnly]
    public static nint CreateWeights(nint tensors, nint blocks) => Handles.Make(() =>
    {
        JsonArray described = JsonNode.Parse(Handles.Text(tensors))!.AsArray();
        ReadOnlySpan<long> table = Buffers.At<long>(blocks, 2L * described.Count).Span;
        var weights = new Weights();
        foreach ((int number, JsonNode? tensor) in described.Index())
        {
            long[] shape = [.. tensor!["shape"]!.AsArray().Select(side => (long)side!)];
            var memory = new CallersMemory((nint)table[2 * number], table[(2 * number) + 1]);
            weights.Add((string)tensor["name"]!, (string)tensor["type"]!, (int)tensor["item_bytes"]!, shape, memory);
        }

        return weights;
    });

    [UnmanagedCallersOnly]
    public static nint CreateDelta(nint old, nint next, int threads) =>
        Handles.Make(() => new Delta(DeltaWriter.Create(WeightsOf(old).Tensors, WeightsOf(next).Tensors, threads)));

    [UnmanagedCallersOnly]
    public static long DeltaBytes(nint delta) => Handles.ResultOrNull<Delta>(delta)?.LengthBytes ?? -1;

    [UnmanagedCallersOnly]
    public static nint CopyDelta(nint delta, nint bytes) => Handles.DoLocally(() =>
    {
        Delta made = Handles.ResultOf<Delta>(delta);
        new CallersMemory(bytes, made.LengthBytes).Fill(made.Parts);
    });

    [UnmanagedCallersOnly]
    public static nint ApplyDelta(nint weights, nint bytes, long length, int threads) =>
        Handles.DoLocally(() => DeltaApplier.Apply(WeightsOf(weights).Tensors, new CallersMemory(bytes, length), threads));

    [UnmanagedCallersOnly]
    public static nint CreateSync(nint group, nint weights, int source) =>
        Handles.Make(() => new Sync(Groups.Get(group), new WeightSync(Groups.Get(group).World, WeightsOf(weights), source)));

    [UnmanagedCallersOnly]
    public static nint BroadcastWeights(nint sync, nint weights, int threads) =>
        Handles.Start(() => BroadcastAsync(Handles.ResultOf<Sync>(sync), WeightsOf(weights), threads));

    private static async Task<JsonObject> BroadcastAsync(Sync sync, Weights weights, int threads)
    {
        await sync.WeightSync.BroadcastAsync(weights, threads, sync.Group.Options, CancellationToken.None).ConfigureAwait(false);
        return new JsonObject { ["has_received"] = !sync.WeightSync.IsSource };
    }

    private static Weights WeightsOf(nint weights) => Handles.ResultOf<Weights>(weights);

    private sealed record Sync(Group Group, WeightSync WeightSync);

    private sealed record Delta(List<byte[]> Parts)
    {
        public long LengthBytes => Parts.Sum(part => (long)part.Length);
    }

    private sealed class CallersMemory(nint address, long length) : LongMemory
    {
        public override long LengthBytes { get; } = length == 0 || (length > 0 && address != 0)
            ? length
            : throw new ArgumentException($"There are no {length} bytes at the address {address}.");

        public override unsafe Span<byte> Slice(long startBytes, int lengthBytes) =>
            startBytes >= 0 && startBytes + lengthBytes <= LengthBytes
                ? new Span<byte>((byte*)address + startBytes, lengthBytes)
                : throw new ArgumentOutOfRangeException(nameof(startBytes));
    }
}
