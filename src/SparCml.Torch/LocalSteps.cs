using SparCml.Learning;
using TorchSharp.Modules;
using static TorchSharp.torch;

namespace SparCml.Torch;

/// <summary>Trains a TorchSharp model by DiLoCo, SparseLoCo or BMUF: each rank steps alone, and the ranks meet once a block.</summary>
/// <remarks>
/// Use it in place of <see cref="DataParallel"/>: keep <c>loss.backward()</c>, and call <see cref="Step"/> after each optimizer step.
/// The outer step works in floats, whatever the parameters' type.
/// </remarks>
public sealed class LocalSteps
{
    private readonly Communicator _world;
    private readonly nn.Module _model;
    private readonly List<(string Name, Parameter Parameter)> _trained;
    private readonly float[] _flat;

    /// <summary>Checks that all ranks have the same model, and gives them rank 0's. Every rank calls it.</summary>
    public LocalSteps(Communicator world, nn.Module model, OuterOptions options)
        : this(world, model, options, aligns: true)
    {
    }

    /// <param name="world">The group.</param>
    /// <param name="model">This rank's model.</param>
    /// <param name="options">The method.</param>
    /// <param name="aligns">False in an elastic loop, which aligns the ranks itself. It then makes no call.</param>
    /// <param name="mayBeFrozen">Whether a model with no trainable parameter will do. Only its buffers are then kept alike.</param>
    internal LocalSteps(Communicator world, nn.Module model, OuterOptions options, bool aligns, bool mayBeFrozen = false)
    {
        ArgumentNullException.ThrowIfNull(world);
        ArgumentNullException.ThrowIfNull(model);
        ArgumentNullException.ThrowIfNull(options);
        options.Validate();
        _world = world;
        _model = model;
        _trained = ModelState.SplitParameters(model, mayTrainNone: mayBeFrozen).Trained;
        long values = _trained.Sum(named => named.Parameter.numel());
        if (values > Array.MaxLength)
            throw new NotSupportedException($"Local steps take up to {Array.MaxLength} trainable values, and the model has {values}.");
        // The outer optimizer counts the steps, and needs at least one value.
        _flat = new float[Math.Max(1, values)];
        Treatment = $"blocks of {options.InnerSteps}";
        if (aligns)
            ModelState.Align(world, model, _ => Treatment);
        Gather();
        Outer = new OuterOptimizer(world, _flat, options);
    }

    internal OuterOptimizer Outer { get; }

    internal string Treatment { get; }

    /// <summary>Counts a step, and takes the outer step if that is due. All ranks then also get rank 0's buffers.</summary>
    public void Step()
    {
        if (!Outer.CountStep())
            return;
        Gather();
        Outer.Step(_flat);
        Scatter();
    }

    /// <summary>Ends the block now, as before evaluating or saving. All ranks then hold the same parameters and buffers.</summary>
    public void Synchronize()
    {
        if (Outer.IsSynchronized)
            return;
        Gather();
        Outer.Synchronize(_flat);
        Scatter();
    }

    private void Gather()
    {
        ModelState.ThrowIfMoved(_trained, nameof(LocalSteps));
        Span<float> rest = _flat;
        foreach ((_, Parameter parameter) in _trained)
        {
            using var host = new HostTensor<float>(parameter);
            host.GetSpan().CopyTo(rest);
            rest = rest[host.GetSpan().Length..];
        }
    }

    private void Scatter()
    {
        using var untracked = no_grad();
        Span<float> rest = _flat;
        foreach ((_, Parameter parameter) in _trained)
        {
            using var host = new HostTensor<float>(parameter);
            rest[..host.GetSpan().Length].CopyTo(host.GetSpan());
            parameter.copy_(host.Tensor);
            rest = rest[host.GetSpan().Length..];
        }

        // The buffers would wait behind an allreduce in flight, and so undo its overlap.
        if (!Outer.IsInFlight)
            ModelState.BroadcastBuffers(_world, _model, root: 0);
    }
}
