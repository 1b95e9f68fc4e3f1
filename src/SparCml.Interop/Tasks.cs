using System.Runtime.InteropServices;
using System.Text.Json.Nodes;
using Akka.Configuration;

namespace SparCml.Interop;

/// <summary>The C functions that wait for a task and tell how it ended. <see cref="Handles"/> has the conventions.</summary>
internal static unsafe class Tasks
{
    private const int Pending = 0;
    private const int Succeeded = 1;
    private const int Failed = 2;

    [UnmanagedCallersOnly]
    public static int Wait(nint handle, int milliseconds)
    {
        Task task = Handles.Get<Task>(handle);
        try
        {
            if (task.Wait(milliseconds))
                return Succeeded;
            HeldRows.StartIfIdle();
            return Pending;
        }
        catch (AggregateException)
        {
            return Failed;
        }
    }

    /// <summary>Describes an ended task as JSON: its error's kind, message and ranks, or else the report that it has made.</summary>
    /// <returns>The length in bytes of UTF-8. Nothing is written if that exceeds the capacity.</returns>
    [UnmanagedCallersOnly]
    public static int Describe(nint handle, byte* text, int capacity)
    {
        Task task = Handles.Get<Task>(handle);
        JsonObject report = task.IsCompletedSuccessfully
            ? (task as Task<JsonObject>)?.Result ?? []
            : DescribeError(task.Exception?.InnerException ?? new OperationCanceledException());
        byte[] bytes = System.Text.Encoding.UTF8.GetBytes(report.ToJsonString());
        _ = bytes.AsSpan().TryCopyTo(new Span<byte>(text, capacity));
        return bytes.Length;
    }

    [UnmanagedCallersOnly]
    public static void Free(nint handle)
    {
        if (Handles.Get<Task>(handle) is Task<ISummedRows> { IsCompletedSuccessfully: true } rows)
            rows.Result.Dispose();
        GCHandle.FromIntPtr(handle).Free();
    }

    public static JsonArray ToJson(IEnumerable<int> ranks) => [.. ranks.Select(rank => (JsonNode)rank)];

    private static JsonObject DescribeError(Exception error) => new()
    {
        ["kind"] = error switch
        {
            RankLostException => "lost",
            CollectiveTimeoutException => "timeout",
            ArgumentException or NotSupportedException or InvalidDataException or ConfigurationException => "input",
            _ => "failed",
        },
        ["message"] = error.Message,
        ["ranks"] = ToJson((error as CollectiveException)?.Ranks ?? []),
    };
}
