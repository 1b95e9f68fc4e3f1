using SparCml.Learning.Common;
using static TorchSharp.torch;

namespace SparCml.Torch;

/// <summary>A model's parameters and buffers as bytes. They stream tensor by tensor, so there may be any number of them.</summary>
internal static class ModelBytes
{
    private const int BlockBytes = 1 << 16;

    /// <param name="model">The model.</param>
    /// <param name="treatment">How a parameter of some name is trained, which has to be alike where it is loaded.</param>
    /// <param name="writer">Where it goes.</param>
    public static void Save(nn.Module model, Func<string, string> treatment, BinaryWriter writer)
    {
        List<(string Name, Tensor Tensor)> all = ModelState.Tensors(model);
        writer.Write(all.Count);
        all.ForEach(named => writer.Write(ModelState.Describe(named.Name, named.Tensor, treatment(named.Name))));
        foreach ((_, Tensor tensor) in all)
        {
            using var scope = NewDisposeScope();
            tensor.detach().cpu().contiguous().WriteBytesToStream(writer.BaseStream, BlockBytes);
        }
    }

    /// <exception cref="InvalidDataException">It is of another model, and nothing has changed.</exception>
    public static void Load(nn.Module model, Func<string, string> treatment, BinaryReader reader)
    {
        List<(string Name, Tensor Tensor)> all = ModelState.Tensors(model);
        string[] mine = [.. all.Select(named => ModelState.Describe(named.Name, named.Tensor, treatment(named.Name)))];
        string[] stored = [.. reader.ReadList(_ => reader.ReadString())];
        if (!stored.SequenceEqual(mine))
        {
            int at = stored.AsSpan().CommonPrefixLength(mine);
            throw new InvalidDataException(
                $"Where it has {stored.ElementAtOrDefault(at) ?? "nothing"}, this model has {mine.ElementAtOrDefault(at) ?? "nothing"}.");
        }

        using var untracked = no_grad();
        foreach ((_, Tensor tensor) in all)
        {
            using var scope = NewDisposeScope();
            Tensor staged = empty(tensor.shape, tensor.dtype, CPU);
            staged.ReadBytesFromStream(reader.BaseStream, BlockBytes);
            tensor.copy_(staged);
        }
    }
}
