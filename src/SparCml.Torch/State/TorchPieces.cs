using SparCml.Learning.Common;
using TorchSharp.Modules;
using static TorchSharp.torch;

namespace SparCml.Torch;

/// <summary>TorchSharp's state as the healer's pieces. Their names and bytes are those of a loop checkpoint.</summary>
internal static class TorchPieces
{
    /// <param name="model">The model.</param>
    /// <param name="treatment">How a parameter of some name is trained, which has to be alike where it is loaded.</param>
    public static StatePiece Of(nn.Module model, Func<string, string> treatment) =>
        new("model", writer => ModelBytes.Save(model, treatment, writer), reader => ModelBytes.Load(model, treatment, reader));

    public static StatePiece Of(OptimizerHelper optimizer) =>
        new("optimizer", writer => OptimizerBytes.Save(optimizer, writer), reader => OptimizerBytes.Load(optimizer, reader))
        {
            Keep = () => OptimizerBytes.DropGradients(optimizer),
        };

    public static StatePiece Of(optim.lr_scheduler.LRScheduler scheduler)
    {
        SchedulerBytes.WarnOfUnsavedFields(scheduler);
        return new("scheduler", writer => SchedulerBytes.Save(scheduler, writer), reader => SchedulerBytes.Load(scheduler, reader));
    }
}
