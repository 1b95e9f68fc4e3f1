using System.Runtime.InteropServices;
using SparCml.Learning.DataParallel;

namespace SparCml.Interop;

/// <summary>The C functions of a whole model's error feedback.</summary>
internal static class Feedbacks
{
    [UnmanagedCallersOnly]
    public static nint CreateModelFeedback(int k, int bits) =>
        Handles.Make(() => new ModelFeedback(TopK.PerBucket(k), CompressionOf(bits)));

    [UnmanagedCallersOnly]
    public static nint AddParameter(nint feedback, nint residual, long length) =>
        Handles.DoLocally(() => Get(feedback).Add(Buffers.At<float>(residual, length).Span));

    [UnmanagedCallersOnly]
    public static nint ReadParameter(nint feedback, int parameter, nint residual, long length) =>
        Handles.DoLocally(() => Get(feedback).ResidualOf(parameter).CopyTo(Buffers.At<float>(residual, length).Span));

    [UnmanagedCallersOnly]
    public static nint AverageBucket(
        nint feedback, nint group, nint parameters, long count, nint bucket, long length, long step, double scale) =>
        Groups.On(group, ranks =>
        {
            int[] numbers = Array.ConvertAll(Buffers.At<long>(parameters, count).ToArray(), int.CreateSaturating);
            Memory<float> gradients = Buffers.At<float>(bucket, length);
            return Get(feedback).AverageAsync(ranks.World, numbers, gradients, step, (float)scale, ranks.Options.Timeout);
        });

    [UnmanagedCallersOnly]
    public static nint GiveBack(nint feedback, int parameter, nint unapplied, long length, double scale) =>
        Handles.DoLocally(() => Get(feedback).GiveBack(parameter, Buffers.At<float>(unapplied, length).Span, (float)scale));

    [UnmanagedCallersOnly]
    public static nint CheckpointFeedback(nint feedback) => Handles.DoLocally(() => Get(feedback).Checkpoint());

    [UnmanagedCallersOnly]
    public static nint RevertIfOverflowed(nint feedback, int hasOverflowedElsewhere) => Handles.DoLocally(() =>
    {
        if (hasOverflowedElsewhere != 0 || Get(feedback).HasOverflowed)
            Get(feedback).Revert();
    });

    [UnmanagedCallersOnly]
    public static nint BeginAttempt(nint feedback) => Handles.DoLocally(() => Get(feedback).BeginAttempt());

    [UnmanagedCallersOnly]
    public static nint EndAttempt(nint feedback, int isApplied) => Handles.DoLocally(() => Get(feedback).EndAttempt(isApplied != 0));

    public static Compression CompressionOf(int bits) => bits == 0 ? Compression.None : Compression.Qsgd(bits);

    public static ModelFeedback Get(nint feedback) => Handles.ResultOf<ModelFeedback>(feedback);
}
