using System.Runtime.InteropServices;
using System.Text.Json.Nodes;
using SparCml.Learning;

namespace SparCml.Interop;

/// <summary>Error feedback and the outer optimizer as C functions, on floats.</summary>
internal static class Compressors
{
    // An outer step blocks, and the caller's thread has signals to attend to.
    private const TaskCreationOptions OnOwnThread = TaskCreationOptions.LongRunning;

    [UnmanagedCallersOnly]
    public static nint CreateFeedback(nint group, nint residual, long length, int k, int bits, long steps) => Handles.Make(() =>
    {
        Group ranks = Groups.Get(group);
        var options = new ErrorFeedbackOptions(TopK.PerBucket(k))
        {
            Collective = ranks.Options with { Reduction = Reduction.Mean, Compression = Feedbacks.CompressionOf(bits) },
        };
        Span<float> first = Buffers.At<float>(residual, length).Span;
        var feedback = new ErrorFeedback(ranks.World, first.Length, options) { Steps = steps };
        first.CopyTo(feedback.Residual);
        return feedback;
    });

    [UnmanagedCallersOnly]
    public static nint StepFeedback(nint feedback, nint gradient, long length) =>
        Handles.Start(() => StepAsync(Handles.ResultOf<ErrorFeedback>(feedback), Buffers.At<float>(gradient, length)));

    [UnmanagedCallersOnly]
    public static nint ReadResidual(nint feedback, long start, nint output, long length) => Handles.Do(() =>
        Handles.ResultOf<ErrorFeedback>(feedback).Residual.Slice(checked((int)start), checked((int)length))
            .CopyTo(Buffers.At<float>(output, length).Span));

    [UnmanagedCallersOnly]
    public static nint CreateOuter(
        nint group, nint parameters, long length, int isSparse, int innerSteps, int overlapSteps, double rate, double momentum) =>
        Handles.Make(() => MakeOuter(group, parameters, length, OptionsOf(isSparse, innerSteps, overlapSteps, rate, momentum)));

    [UnmanagedCallersOnly]
    public static nint CreateClockedOuter(
        nint group, nint parameters, long length, int isSparse, int innerSteps, int overlapSteps, double rate, double momentum,
        double blockSeconds) =>
        Handles.Make(() =>
        {
            if (!(blockSeconds < TimeSpan.MaxValue.TotalSeconds))
                throw new ArgumentException($"A block's time is finite, not {blockSeconds} s.");
            OuterOptions options = OptionsOf(isSparse, innerSteps, overlapSteps, rate, momentum);
            return MakeOuter(group, parameters, length, options with { BlockTime = TimeSpan.FromSeconds(blockSeconds) });
        });

    [UnmanagedCallersOnly]
    public static int CountStep(nint outer) => Ask(outer, optimizer => optimizer.CountStep());

    [UnmanagedCallersOnly]
    public static int IsOuterDue(nint outer) => Ask(outer, optimizer => optimizer.IsDue);

    [UnmanagedCallersOnly]
    public static int IsSynchronized(nint outer) => Ask(outer, optimizer => optimizer.IsSynchronized);

    [UnmanagedCallersOnly]
    public static nint StepOuter(nint outer, nint parameters, long length, int endsBlock) => Handles.Start(() =>
    {
        OuterOptimizer optimizer = OptimizerOf(outer);
        Memory<float> values = Buffers.At<float>(parameters, length);
        Action step = endsBlock == 0 ? () => optimizer.Step(values.Span) : () => optimizer.Synchronize(values.Span);
        return Task.Factory.StartNew(step, CancellationToken.None, OnOwnThread, TaskScheduler.Default);
    });

    [UnmanagedCallersOnly]
    public static nint ReadAnchor(nint outer, nint parameters, long length) =>
        Handles.Do(() => OptimizerOf(outer).Anchor.CopyTo(Buffers.At<float>(parameters, length).Span));

    [UnmanagedCallersOnly]
    public static nint WriteAnchor(nint outer, nint parameters, long length) =>
        Handles.DoLocally(() => OptimizerOf(outer).Adopt(Buffers.At<float>(parameters, length).Span));

    [UnmanagedCallersOnly]
    public static nint AdoptIfLoaded(nint outer, nint parameters, long length, int isEdited) => Handles.Start(() =>
    {
        OuterOptimizer optimizer = OptimizerOf(outer);
        Memory<float> values = Buffers.At<float>(parameters, length);
        JsonObject Adopt() => new() { ["is_adopted"] = optimizer.AdoptIfLoaded(values, isEdited != 0) };
        return Task.Factory.StartNew(Adopt, CancellationToken.None, OnOwnThread, TaskScheduler.Default);
    });

    /// <summary>Room for the counts, and for an anchor, a velocity and a residual, though no method has both of the last two.</summary>
    [UnmanagedCallersOnly]
    public static long OuterBytes(nint outer) =>
        Handles.ResultOrNull<Outer>(outer) is { } found ? 32 + (3L * sizeof(float) * found.Optimizer.Anchor.Length) : -1;

    [UnmanagedCallersOnly]
    public static nint SaveOuter(nint outer, nint bytes, long length) => Handles.Do(() =>
    {
        using var writer = new BinaryWriter(StreamAt(bytes, length));
        OptimizerOf(outer).Save(writer);
        writer.Write(MemoryMarshal.AsBytes(OptimizerOf(outer).Residual.Span));
    });

    [UnmanagedCallersOnly]
    public static nint LoadOuter(nint outer, nint bytes, long length) => Handles.Do(() =>
    {
        using var reader = new BinaryReader(StreamAt(bytes, length));
        OptimizerOf(outer).Load(reader);
        reader.BaseStream.ReadExactly(MemoryMarshal.AsBytes(OptimizerOf(outer).Residual.Span));
    });

    /// <summary>It gets the timeout that its group has now.</summary>
    public static OuterOptimizer OptimizerOf(nint outer)
    {
        (Group group, OuterOptimizer optimizer) = Handles.ResultOf<Outer>(outer);
        optimizer.Timeout = group.Options.Timeout;
        return optimizer;
    }

    private static OuterOptions OptionsOf(int isSparse, int innerSteps, int overlapSteps, double rate, double momentum)
    {
        OuterOptions method = isSparse == 0 ? OuterOptions.DiLoCo(innerSteps) : OuterOptions.SparseLoCo(innerSteps);
        return method with { OverlapSteps = overlapSteps, Rate = (float)rate, Momentum = (float)momentum };
    }

    private static Outer MakeOuter(nint group, nint parameters, long length, OuterOptions options)
    {
        Group ranks = Groups.Get(group);
        return new Outer(ranks, new OuterOptimizer(ranks.World, Buffers.At<float>(parameters, length).Span, options));
    }

    private static int Ask(nint outer, Func<OuterOptimizer, bool> question) =>
        Handles.ResultOrNull<Outer>(outer) is not { } found ? -1 : question(found.Optimizer) ? 1 : 0;

    private static unsafe UnmanagedMemoryStream StreamAt(nint bytes, long length) =>
        new((byte*)bytes, length, length, FileAccess.ReadWrite);

    private static async Task StepAsync(ErrorFeedback feedback, Memory<float> gradient)
    {
        using SparseVector<float> mean = await feedback.AllReduceAsync(gradient.Span).ConfigureAwait(false);
        mean.CopyTo(gradient.Span);
    }

    private sealed record Outer(Group Group, OuterOptimizer Optimizer);
}
