using System.Runtime.InteropServices;
using System.Text.Json.Nodes;
using SparCml.Learning.Common;

namespace SparCml.Interop;

/// <summary>The C functions of a training that outlives its ranks.</summary>
internal static class ElasticJobs
{
    [UnmanagedCallersOnly]
    public static nint CreateJob(nint group, nint checkpoint, long checkpointSteps) =>
        Handles.Make(() => new ElasticJob(Groups.Get(group).World, checkpoint == 0 ? null : Handles.Text(checkpoint), checkpointSteps));

    [UnmanagedCallersOnly]
    public static nint AddPiece(nint job, nint name, int isOwn) =>
        Handles.DoLocally(() => Get(job).AddPiece(Handles.Text(name), isOwn == 0 ? Sharing.Shared : Sharing.Own));

    [UnmanagedCallersOnly]
    public static nint AddOuter(nint job, nint outer) => Handles.DoLocally(() => Get(job).AddLocalSteps(Compressors.OptimizerOf(outer)));

    [UnmanagedCallersOnly]
    public static nint AddResiduals(nint job, nint feedback) => Handles.DoLocally(() =>
    {
        foreach (Memory<float> residual in Feedbacks.Get(feedback).Residuals)
            Get(job).Loop.AddResidual(residual);
    });

    [UnmanagedCallersOnly]
    public static nint RunJob(nint job, long steps) => Handles.Start(() => Get(job).RunAsync(steps));

    [UnmanagedCallersOnly]
    public static nint Answer(nint job, nint answer) =>
        Handles.Start(() => Get(job).Conversation.AnswerAsync(JsonNode.Parse(Handles.Text(answer))!.AsObject()));

    [UnmanagedCallersOnly]
    public static nint MoveState(nint job, nint blocks, long count) =>
        Handles.Catching(() => Get(job).Conversation.MoveAsync(Buffers.InTable(blocks, count)));

    [UnmanagedCallersOnly]
    public static nint StopJob(nint job) => Handles.Catching(() => Get(job).Conversation.StopAsync());

    private static ElasticJob Get(nint job) => Handles.ResultOf<ElasticJob>(job);
}
