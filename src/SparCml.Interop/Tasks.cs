using System.Runtime.InteropServices;
using System.Text.Json.Nodes;
using Akka.Configuration;

namespace SparCml.Interop;

/// <summary>The C functions that wait for a task and tell how it ended.</summary>
internal static unsafe class Tasks
{
    private const int Pending = 0;
    private const int Succeeded = 1;
    private const int Failed = 2;

    [UnmanagedCallersOnly]
    public static int Wait(nint handle, int milliseconds)
    {
        Task task = Handles.TaskOf(handle);
        try
        {
            if (task.Wait(Math.Max(Timeout.Infinite, milliseconds)))
                return Succeeded;
            HeldRows.StartIfIdle();
            return Pending;
        }
        catch (AggregateException)
        {
            return Failed;
        }
    }

    [UnmanagedCallersOnly]
    public static int Describe(nint handle, byte* text, int capacity)
    {
        Task task = Handles.TaskOf(handle);
        JsonObject report = task.IsCompletedSuccessfully
            ? (task as Task<JsonObject>)?.Result ?? []
            : DescribeError(task.Exception?.InnerException ?? new OperationCanceledException());
        byte[] bytes = System.Text.Encoding.UTF8.GetBytes(report.ToJsonString());
        if (text is not null && bytes.Length <= capacity)
            bytes.CopyTo(new Span<byte>(text, capacity));
        return bytes.Length;
    }

    [UnmanagedCallersOnly]
    public static void Free(nint handle)
    {
        IDisposable? made = Handles.Remove(handle) switch
        {
            Task<ISummedRows> { IsCompletedSuccessfully: true } rows => rows.Result,
            Task<IDisposable> { IsCompletedSuccessfully: true } declaration => declaration.Result,
            _ => null,
        };
        made?.Dispose();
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
