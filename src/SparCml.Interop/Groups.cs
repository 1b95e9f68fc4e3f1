using System.Runtime.InteropServices;
using System.Text.Json.Nodes;

namespace SparCml.Interop;

/// <summary>The C functions that form, describe and leave groups.</summary>
internal static class Groups
{
    // A timer takes no more.
    private const double MaxJoinSeconds = int.MaxValue / 1000;

    [UnmanagedCallersOnly]
    public static nint Join(nint variables) => Handles.Start(() => JoinAsync(Handles.Text(variables), Timeout.InfiniteTimeSpan));

    [UnmanagedCallersOnly]
    public static nint JoinWithin(nint variables, double seconds) =>
        Handles.Start(() => JoinAsync(Handles.Text(variables), TimeSpan.FromSeconds(Math.Clamp(seconds, 0, MaxJoinSeconds))));

    [UnmanagedCallersOnly]
    public static nint ReadSeedPort(nint variables) => Handles.Make(() =>
    {
        // As a group of one, it is given no port by a launcher.
        Dictionary<string, string> given = ParseVariables(Handles.Text(variables));
        given["SPARCML_RANKS"] = "1";
        given["SPARCML_RANK"] = "0";
        return new JsonObject { ["port"] = new JoinOptions { Variables = given }.ReadSettings().SeedPort };
    });

    [UnmanagedCallersOnly]
    public static nint SubGroup(nint group, nint ranks, long count, nint name) => Handles.Make(() =>
    {
        int[] members = Array.ConvertAll(Buffers.At<long>(ranks, count).ToArray(), int.CreateSaturating);
        return new Group(Get(group).World.CreateSubGroup(members, Handles.Text(name)));
    });

    [UnmanagedCallersOnly]
    public static nint SetTimeout(nint group, double seconds) =>
        Handles.Do(() => Get(group).Options = new CollectiveOptions { Timeout = TimeSpan.FromSeconds(seconds) });

    [UnmanagedCallersOnly]
    public static nint Report(nint group) => Handles.Make(() => Describe(Get(group).World));

    [UnmanagedCallersOnly]
    public static nint Regroup(nint group, long progress) => Handles.Start(() => RegroupAsync(Get(group).World, progress));

    [UnmanagedCallersOnly]
    public static nint Leave(nint group) => Handles.Start(() => Get(group).World.DisposeAsync().AsTask());

    [UnmanagedCallersOnly]
    public static nint DeclareBlocked(nint group) => Handles.Make(() => Get(group).World.DeclareBlocked());

    public static Group Get(nint group) => Handles.ResultOf<Group>(group);

    public static nint On(nint group, Func<Group, Task> call) => Handles.Start(() => call(Get(group)));

    public static JsonObject Describe(Communicator world) => new()
    {
        ["rank"] = world.Rank,
        ["size"] = world.Size,
        ["generation"] = world.Generation,
        ["waiting_nodes"] = world.WaitingNodes,
        ["bytes_sent"] = world.BytesSent,
        ["transport"] = world.Transport,
    };

    private static Dictionary<string, string> ParseVariables(string json) =>
        JsonNode.Parse(json)!.AsObject().ToDictionary(variable => variable.Key, variable => (string)variable.Value!);

    private static async Task<Group> JoinAsync(string variables, TimeSpan timeout)
    {
        using var deadline = new CancellationTokenSource(timeout);
        try
        {
            // Starting an actor system blocks, and the caller's thread has signals to attend to.
            var options = new JoinOptions { Variables = ParseVariables(variables) };
            return new Group(await Task.Run(() => Communicator.JoinAsync(options, deadline.Token)).ConfigureAwait(false));
        }
        catch (OperationCanceledException)
        {
            throw new CollectiveTimeoutException($"The group did not form within {timeout.TotalSeconds:0.###} s.");
        }
    }

    private static async Task<JsonObject> RegroupAsync(Communicator world, long progress)
    {
        GroupChange change = await world.RegroupAsync(progress).ConfigureAwait(false);
        return new JsonObject
        {
            ["rank"] = world.Rank,
            ["size"] = world.Size,
            ["lost_ranks"] = Tasks.ToJson(change.LostRanks),
            ["leading_rank"] = change.LeadingRank,
            ["greatest_progress"] = change.GreatestProgress,
        };
    }
}
