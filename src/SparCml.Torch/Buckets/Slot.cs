using TorchSharp.Modules;
using static TorchSharp.torch;

namespace SparCml.Torch;

/// <summary>One trainable parameter, and its gradient on the way through a step.</summary>
internal sealed class Slot(string name, Parameter parameter, Gradients mode)
{
    private Tensor? _accumulated;

    public string Name => name;

    public Parameter Parameter => parameter;

    public Gradients Mode => mode;

    public int Length { get; } = checked((int)parameter.numel());

    /// <summary>The parameter as a table, whose rows are those of its first dimension.</summary>
    public int Height { get; } = (int)parameter.shape.FirstOrDefault(1);

    public int RowLength => Length / Height;

    public bool IsDouble { get; } = parameter.dtype == ScalarType.Float64;

    /// <summary>
    /// What gradient this rank had, and after <see cref="DataParallel"/> has agreed on it, the densest that any rank had.
    /// </summary>
    public GradientForm Form { get; set; }

    /// <summary>
    /// Autograd writes a gradient once in a backward pass, after the parameter's last use. So one that has appeared is final.
    /// </summary>
    public bool IsReady
    {
        get
        {
            using Tensor? gradient = parameter.grad;
            return gradient is not null;
        }
    }

    /// <summary>Puts aside what earlier backward passes accumulated, so that the new gradient shows.</summary>
    public void Begin(bool keepsEarlier)
    {
        _accumulated?.Dispose();
        _accumulated = keepsEarlier ? parameter.grad?.DetachFromDisposeScope() : null;
        Form = GradientForm.None;
        parameter.grad = null;
    }

    /// <summary>The whole local gradient, in the current dispose scope; null if there is none.</summary>
    public Tensor? Take()
    {
        Tensor? fresh = parameter.grad;
        Tensor? earlier = _accumulated;
        _accumulated = null;
        using (earlier)
        {
            Tensor? total = earlier is null ? fresh
                : fresh is null ? earlier.alias()
                : fresh.is_sparse ? earlier + fresh
                : fresh.add_(earlier);
            Form = total is null ? GradientForm.None : total.is_sparse ? GradientForm.Sparse : GradientForm.Dense;
            return total;
        }
    }

    public void Put(Tensor averaged) => parameter.grad = averaged.to(parameter.dtype, parameter.device);
}

internal enum GradientForm
{
    None,
    Sparse,
    Dense,
}
