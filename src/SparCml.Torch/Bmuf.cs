using SparCml.Learning;
using static TorchSharp.torch;

namespace SparCml.Torch;

/// <summary>
/// Block-wise model update filtering (Chen and Huo, 2016): ranks train alone for a block of steps, then average their models with momentum.
/// </summary>
/// <remarks>
/// Use it in place of <see cref="DataParallel"/>: keep <c>loss.backward()</c>, and call <see cref="Step"/> after each optimizer step.
/// </remarks>
public sealed class Bmuf
{
    private readonly LocalSteps _steps;

    /// <summary>Checks that all ranks have the same model, and gives them rank 0's. Every rank calls it.</summary>
    /// <param name="world">The group.</param>
    /// <param name="model">This rank's model.</param>
    /// <param name="blockSteps">The steps between two synchronizations.</param>
    /// <param name="blockMomentum">From 0, which is plain averaging, to below 1; by default 1 − 1/P.</param>
    public Bmuf(Communicator world, nn.Module model, int blockSteps, float? blockMomentum = null)
    {
        ArgumentNullException.ThrowIfNull(world);
        ArgumentNullException.ThrowIfNull(model);
        ArgumentOutOfRangeException.ThrowIfNegativeOrZero(blockSteps);
        if (blockMomentum is not (null or (>= 0 and < 1)))
            throw new ArgumentOutOfRangeException(nameof(blockMomentum), $"The block momentum is from 0 to below 1, not {blockMomentum}.");
        var options = OuterOptions.Bmuf(blockSteps, blockMomentum ?? (1 - (1f / world.Size)));
        _steps = new LocalSteps(world, model, options, aligns: true, mayBeFrozen: true);
    }

    /// <summary>Counts a step, and synchronizes if it ends a block.</summary>
    public void Step() => _steps.Step();

    /// <inheritdoc cref="LocalSteps.Synchronize"/>
    public void Synchronize() => _steps.Synchronize();
}
