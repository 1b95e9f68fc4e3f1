using SparCml.Learning;
using TorchSharp.Modules;
using static TorchSharp.torch;

namespace SparCml.Torch;

/// <summary>Registers TorchSharp's state with an <see cref="ElasticLoop"/>. None of these makes a collective call.</summary>
public static class ElasticLoopExtensions
{
    /// <summary>Registers a model's parameters, buffers and residuals, and wraps it to average its gradients.</summary>
    public static DataParallel RegisterDataParallel(this ElasticLoop loop, nn.Module model, DataParallelOptions? options = null)
    {
        ArgumentNullException.ThrowIfNull(loop);
        var parallel = new DataParallel(loop.World, model, options, aligns: false);
        loop.Register(TorchPieces.Of(model, parallel.TreatmentOf));
        loop.Register(parallel.FeedbackSteps);
        foreach (ErrorFeedback feedback in parallel.Feedbacks)
        {
            loop.RegisterResidual(feedback.ResidualMemory);
            loop.RegisterResidual(feedback.VelocityMemory);
        }

        return parallel;
    }

    /// <summary>Registers a model's parameters and buffers and its outer optimizer, and wraps it for local steps.</summary>
    public static LocalSteps RegisterLocalSteps(this ElasticLoop loop, nn.Module model, OuterOptions options)
    {
        ArgumentNullException.ThrowIfNull(loop);
        var steps = new LocalSteps(loop.World, model, options, aligns: false);
        loop.Register(TorchPieces.Of(model, _ => steps.Treatment));
        loop.Register(steps.Outer.AsOnePiece());
        loop.RegisterResidual(steps.Outer.Residual);
        return steps;
    }

    /// <summary>Registers a model that is not trained through the group, such as a moving average of the one that is.</summary>
    public static void Register(this ElasticLoop loop, nn.Module model)
    {
        ArgumentNullException.ThrowIfNull(loop);
        ArgumentNullException.ThrowIfNull(model);
        loop.Register(TorchPieces.Of(model, _ => "not averaged"));
    }

    /// <summary>Registers an optimizer's state and rates.</summary>
    public static void Register(this ElasticLoop loop, OptimizerHelper optimizer)
    {
        ArgumentNullException.ThrowIfNull(loop);
        ArgumentNullException.ThrowIfNull(optimizer);
        loop.Register(TorchPieces.Of(optimizer));
    }

    /// <summary>Registers a learning-rate scheduler's numbers, and those of the schedulers within it.</summary>
    public static void Register(this ElasticLoop loop, optim.lr_scheduler.LRScheduler scheduler)
    {
        ArgumentNullException.ThrowIfNull(loop);
        ArgumentNullException.ThrowIfNull(scheduler);
        loop.Register(TorchPieces.Of(scheduler));
    }
}
