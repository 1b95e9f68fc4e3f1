using System.Runtime.CompilerServices;
using System.Text;
using SparCml.Learning.Common;
using TorchSharp.Modules;
using TorchSharp.Utils;
using static TorchSharp.torch;

namespace SparCml.Torch;

/// <summary>Makes the ranks' models alike. Every method blocks, because dispose scopes and <c>no_grad</c> belong to a thread.</summary>
internal static class ModelState
{
    /// <summary>Each parameter once, under the first of its names.</summary>
    /// <remarks>
    /// One tensor can have several handles, so a shared parameter is known by a gradient that was set through another name.
    /// </remarks>
    public static List<(string Name, Parameter Parameter)> Parameters(nn.Module model)
    {
        List<(string Name, Parameter Parameter)> all =
            [.. model.named_parameters().Where(named => named.parameter is { IsInvalid: false })];
        using var scope = NewDisposeScope();
        Tensor?[] gradients = [.. all.Select(named => named.Parameter.grad)];
        all.ForEach(named => named.Parameter.grad = null);
        var distinct = new List<(string Name, Parameter Parameter)>();
        foreach ((string name, Parameter parameter) in all.Where(named => named.Parameter.grad is null))
        {
            distinct.Add((name, parameter));
            parameter.grad = empty_like(parameter);
        }

        for (int i = 0; i < all.Count; i++)
            all[i].Parameter.grad = gradients[i];
        return distinct;
    }

    /// <summary>The parameters that an optimizer changes, and those that need no gradient.</summary>
    /// <exception cref="NotSupportedException">One is of a type or size that cannot be averaged.</exception>
    public static (List<(string Name, Parameter Parameter)> Trained, List<(string Name, Parameter Parameter)> Frozen) SplitParameters(
        nn.Module model, bool mayTrainNone = false)
    {
        List<(string Name, Parameter Parameter)> all = Parameters(model);
        List<(string Name, Parameter Parameter)> trained =
            all.FindAll(named => named.Parameter.requires_grad && named.Parameter.numel() > 0);
        if (trained.Count == 0 && !mayTrainNone)
            throw new ArgumentException(
                "The model has no trainable parameter; does its constructor call RegisterComponents?", nameof(model));
        trained.ForEach(named => CheckTrainable(named.Name, named.Parameter));
        return (trained, all.FindAll(named => !named.Parameter.requires_grad));
    }

    /// <summary>TorchSharp does not tell how an embedding was made, so this looks at its gradient for an empty batch.</summary>
    public static bool HasSparseGradient(nn.Module layer)
    {
        using var scope = NewDisposeScope();
        using var tracked = enable_grad();
        static Tensor Indices(long count, Tensor weight) => zeros(count, ScalarType.Int64, weight.device);
        static bool IsSparse(Tensor output, Tensor weight) => autograd.grad([output.sum()], [weight])[0].is_sparse;
        return layer switch
        {
            Embedding { weight: { requires_grad: true } weight } embedding => IsSparse(embedding.forward(Indices(0, weight)), weight),
            // Two offsets are valid whether or not the last one counts as an end.
            EmbeddingBag { weight: { requires_grad: true } weight } bag =>
                IsSparse(bag.forward(Indices(0, weight), offsets: Indices(2, weight), null), weight),
            _ => false,
        };
    }

    /// <summary>Gives all ranks rank 0's parameters and buffers, or throws on every rank if some model differs from rank 0's.</summary>
    /// <param name="world">The group.</param>
    /// <param name="model">This rank's model.</param>
    /// <param name="treatment">How a parameter of some name is trained, which has to be alike too.</param>
    public static void Align(Communicator world, nn.Module model, Func<string, string> treatment)
    {
        List<(string Name, Tensor Tensor)> all = Tensors(model);
        CheckAlike(world, [.. all.Select(named => Describe(named.Name, named.Tensor, treatment(named.Name)))]);
        Broadcast(world, all, root: 0);
    }

    public static void ThrowIfMoved(List<(string Name, Parameter Parameter)> parameters, string wrapper)
    {
        if (parameters.Find(named => named.Parameter.IsInvalid).Name is { } moved)
        {
            throw new InvalidOperationException(
                $"'{moved}' has been replaced, as moving a model to another device or type does; wrap it again in a new {wrapper}.");
        }
    }

    /// <summary>Every parameter and every buffer.</summary>
    public static List<(string Name, Tensor Tensor)> Tensors(nn.Module model) => [.. Parameters(model), .. Buffers(model)];

    public static string Describe(string name, Tensor tensor, string treatment) =>
        $"'{name}' ({tensor.dtype} [{string.Join(", ", tensor.shape)}], {treatment})";

    public static void BroadcastBuffers(Communicator world, nn.Module model, int root) => Broadcast(world, Buffers(model), root);

    private static List<(string Name, Tensor Tensor)> Buffers(nn.Module model) =>
    [
        .. model.named_modules().Prepend((name: "", module: model))
            .SelectMany(owner => OwnBuffers(owner.module).Keys
                .Select(name => (Name: $"{owner.name}.{name}".TrimStart('.'), OwnBuffers(owner.module)[name].Tensor)))
            .Where(named => named.Tensor is { IsInvalid: false }),
    ];

    /// <summary>
    /// TorchSharp's <c>named_buffers</c> leaves out those that are not persistent, whatever it is asked. The field is protected.
    /// </summary>
    [UnsafeAccessor(UnsafeAccessorKind.Field, Name = "_internal_buffers")]
    private static extern ref OrderedDict<string, (Tensor Tensor, bool IsPersistent)> OwnBuffers(nn.Module module);

    private static void CheckAlike(Communicator world, string[] mine)
    {
        byte[][] byRank = world.Wait(world.AllGatherBytesAsync(Encoding.UTF8.GetBytes(string.Join('\0', mine))));
        List<string[]> all = [.. byRank.Select(bytes => Encoding.UTF8.GetString(bytes).Split('\0'))];
        if (all.FindIndex(lines => !lines.SequenceEqual(all[0])) is not (> 0 and var odd))
            return;
        int at = all[0].AsSpan().CommonPrefixLength(all[odd]);
        string Side(int rank) => all[rank].ElementAtOrDefault(at) ?? "nothing";
        throw new CollectiveMismatchException(
            $"The ranks' models differ: where rank 0 has {Side(0)}, rank {odd} has {Side(odd)}.", [0, odd]);
    }

    /// <summary>Gives all ranks the root's bits, of whatever type, with small tensors sharing a call.</summary>
    private static void Broadcast(Communicator world, List<(string Name, Tensor Tensor)> named, int root)
    {
        const long BatchBytes = 16 << 20;
        long bytesSoFar = 0;
        long BatchOf(Tensor tensor)
        {
            bytesSoFar += Bytes(tensor);
            return bytesSoFar / BatchBytes;
        }

        IEnumerable<Tensor> tensors = named.Select(each => each.Tensor).Where(tensor => world.Size > 1 && tensor.numel() > 0);
        foreach (IGrouping<long, Tensor> batch in tensors.GroupBy(BatchOf))
        {
            using var scope = NewDisposeScope();
            using var untracked = no_grad();
            byte[] bytes = new byte[batch.Sum(Bytes)];
            Span<byte> rest = bytes;
            foreach (Tensor tensor in world.Rank == root ? batch : Enumerable.Empty<Tensor>())
            {
                tensor.detach().cpu().contiguous().bytes.CopyTo(rest);
                rest = rest[(int)Bytes(tensor)..];
            }

            world.Wait(world.BroadcastInPlaceAsync<byte>(bytes, root, new CollectiveOptions { Name = "model state" }));
            foreach (Tensor tensor in world.Rank == root ? Enumerable.Empty<Tensor>() : batch)
            {
                Tensor staged = empty(tensor.shape, tensor.dtype, CPU);
                staged.bytes = rest[..(int)Bytes(tensor)];
                tensor.copy_(staged);
                rest = rest[(int)Bytes(tensor)..];
            }
        }
    }

    private static void CheckTrainable(string name, Tensor parameter)
    {
        bool isReal = parameter.dtype is ScalarType.Float32 or ScalarType.Float64 or ScalarType.Float16 or ScalarType.BFloat16;
        if (!isReal || parameter.numel() * Math.Max(sizeof(float), parameter.ElementSize) > int.MaxValue)
        {
            throw new NotSupportedException(
                "A trainable parameter has real values, and is under 2 GiB at 4 bytes or more a value; "
                + $"but '{name}' is {parameter.dtype} with {parameter.numel()} values.");
        }
    }

    private static long Bytes(Tensor tensor) => tensor.numel() * tensor.ElementSize;
}
