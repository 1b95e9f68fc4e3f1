using System.Reflection;
using TorchSharp.Modules;
using static TorchSharp.torch;

namespace SparCml.Torch;

/// <summary>An optimizer's state as bytes, on its way to another rank or to a file.</summary>
internal static class OptimizerBytes
{
    public static void Save(OptimizerHelper optimizer, BinaryWriter writer)
    {
        MakePlain(optimizer);
        optimizer.save_state_dict(writer);
    }

    public static void Load(OptimizerHelper optimizer, BinaryReader reader)
    {
        MakePlain(optimizer);
        using (var scope = NewDisposeScope())
        {
            optimizer.load_state_dict(reader);
            // Loading makes new tensors in the current scope, and the optimizer needs them after the caller's has ended.
            scope.Detach([.. scope.DisposablesView]);
        }

        DropGradients(optimizer);
    }

    /// <summary>A step that was cut short may have left some behind.</summary>
    public static void DropGradients(OptimizerHelper optimizer)
    {
        foreach (Parameter parameter in optimizer.parameters())
            parameter.grad = null;
    }

    /// <summary>
    /// TorchSharp saves and loads only dense, contiguous tensors. But the momentum of a sparse gradient is sparse, and the state of a
    /// transposed parameter is transposed. A plain copy steps alike. Each optimizer's state has its tensors in public fields.
    /// </summary>
    private static void MakePlain(OptimizerHelper optimizer)
    {
        foreach (OptimizerState state in optimizer.state_dict().State)
        {
            foreach (FieldInfo field in state.GetType().GetFields())
            {
                if (field.GetValue(state) is not Tensor held || (!held.is_sparse && held.is_contiguous()))
                    continue;
                field.SetValue(state, (held.is_sparse ? held.to_dense() : held.contiguous()).DetachFromDisposeScope());
                held.Dispose();
            }
        }
    }
}
