using System.Runtime.InteropServices;
using SparCml.Learning.Deltas;

namespace SparCml.Learning;

/// <summary>How a model's weights differ from their old selves, bit for bit, as bytes for a file or an object store.</summary>
/// <remarks>A change of one unit in the last place, at one weight in fifty, takes about a byte. A delta names its base by hashes.</remarks>
public static class WeightDelta
{
    /// <summary>Creates the delta that turns the old weights into the new.</summary>
    /// <param name="old">The base.</param>
    /// <param name="next">The result.</param>
    /// <param name="threads">How many share the work; with 0, one for each core.</param>
    /// <exception cref="ArgumentException">The two differ in a name, a type or a shape.</exception>
    /// <exception cref="NotSupportedException">The delta would exceed an array. Split such a model into shards.</exception>
    public static byte[] Create(Weights old, Weights next, int threads = 0)
    {
        ArgumentNullException.ThrowIfNull(old);
        ArgumentNullException.ThrowIfNull(next);
        ArgumentOutOfRangeException.ThrowIfNegative(threads);
        List<byte[]> parts = DeltaWriter.Create(old.Tensors, next.Tensors, threads);
        long lengthBytes = parts.Sum(part => (long)part.Length);
        if (lengthBytes > Array.MaxLength)
            throw new NotSupportedException($"The delta has {lengthBytes} bytes, and an array up to {Array.MaxLength}.");
        byte[] delta = GC.AllocateUninitializedArray<byte>((int)lengthBytes);
        LongMemory.Of<byte>(delta).Fill(parts);
        return delta;
    }

    /// <summary>Turns a delta's base into its result, in place.</summary>
    /// <param name="weights">The base.</param>
    /// <param name="delta">From <see cref="Create"/>.</param>
    /// <param name="threads">How many share the work; with 0, one for each core.</param>
    /// <exception cref="InvalidDataException">The delta is damaged, or is of other weights. These are then as they were.</exception>
    public static void Apply(Weights weights, ReadOnlyMemory<byte> delta, int threads = 0)
    {
        ArgumentNullException.ThrowIfNull(weights);
        ArgumentOutOfRangeException.ThrowIfNegative(threads);
        DeltaApplier.Apply(weights.Tensors, LongMemory.Of(MemoryMarshal.AsMemory(delta)), threads);
    }
}
