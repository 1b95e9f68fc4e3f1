using System.Numerics;
using System.Runtime.CompilerServices;
using SparCml.Learning.Deltas;
using SparCml.Numerics;
using static System.FormattableString;

namespace SparCml.Learning;

/// <summary>A model's tensors by name, for <see cref="WeightDelta"/> and <see cref="WeightSync"/>.</summary>
/// <remarks>It refers to the caller's memory. The order of adding does not matter. Tied tensors are one memory with two names.</remarks>
public sealed class Weights
{
    // PyTorch's names, so that a delta from either side fits the other.
    private static readonly Dictionary<Type, string> s_typeNames = new()
    {
        [typeof(BFloat16)] = "bfloat16",
        [typeof(Half)] = "float16",
        [typeof(float)] = "float32",
        [typeof(double)] = "float64",
        [typeof(sbyte)] = "int8",
        [typeof(byte)] = "uint8",
        [typeof(bool)] = "bool",
        [typeof(Complex)] = "complex128",
    };

    private readonly SortedDictionary<string, NamedTensor> _tensors = new(StringComparer.Ordinal);

    internal NamedTensor[] Tensors => [.. _tensors.Values];

    /// <summary>Adds a tensor of any type of 1, 2, 4, 8 or 16 bytes.</summary>
    /// <param name="name">Not that of another.</param>
    /// <param name="values">In row-major order.</param>
    /// <param name="shape">By default it has one dimension. That of a scalar is empty.</param>
    /// <returns>These weights.</returns>
    public Weights Add<T>(string name, Memory<T> values, IReadOnlyList<long>? shape = null)
        where T : unmanaged
    {
        string type = s_typeNames.GetValueOrDefault(typeof(T)) ?? typeof(T).Name.ToLowerInvariant();
        Add(name, type, Unsafe.SizeOf<T>(), shape ?? [values.Length], LongMemory.Of(values));
        return this;
    }

    internal void Add(string name, string type, int itemBytes, IReadOnlyList<long> shape, LongMemory memory)
    {
        ArgumentNullException.ThrowIfNull(name);
        string form = $"{type} [{string.Join(", ", shape.Select(side => Invariant($"{side}")))}]";
        if (itemBytes is not (1 or 2 or 4 or 8 or 16))
            throw new ArgumentException($"A value has 1, 2, 4, 8 or 16 bytes, but those of '{name}' have {itemBytes}.");
        if (shape.Any(side => side < 0) || shape.Aggregate((BigInteger)itemBytes, (bytes, side) => bytes * side) != memory.LengthBytes)
            throw new ArgumentException($"'{name}' has {memory.LengthBytes} bytes, which is not the size of {form}.");
        if (!_tensors.TryAdd(name, new NamedTensor(name, form, Math.Min(itemBytes, sizeof(ulong)), memory)))
            throw new ArgumentException($"There is a tensor '{name}' already.");
    }
}
