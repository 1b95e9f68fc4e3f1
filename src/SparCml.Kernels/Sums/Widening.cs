using System.Numerics;
using System.Numerics.Tensors;
using System.Runtime.InteropServices;
using SparCml.Kernels.Coding;
using SparCml.Kernels.Memory;
using SparCml.Kernels.Simd;
using SparCml.Numerics;

namespace SparCml.Kernels.Sums;

/// <summary>Combines values of one or two bytes in a wider type, so that a sum is rounded once and not at each addition.</summary>
internal static class Widening<T, TWide>
    where T : unmanaged, INumber<T>
    where TWide : unmanaged, INumber<TWide>
{
    /// <summary>The same part, exactly but for the sign of a zero and the bits of a NaN. 16-bit values remain its packed form.</summary>
    public static Part<TWide> Widen(Part<T> part, BufferPool pool)
    {
        PackedValues? packed = ValueKinds.WidensToFloat<T>() && part.Count > 0
            ? new PackedValues(PackedShape.Of16Bits(ValueKinds.Of<T>()), default, part.RetainValues(), scaleBytes: 0)
            : null;
        return new Part<TWide>(part.Start, part.End, part.IsDense, part.RetainIndices(), Widen(part.Values, pool), packed, part.Form);
    }

    /// <inheritdoc cref="Round"/>
    public static Part<T> Narrow(Part<TWide> part, BufferPool pool)
    {
        Lease values = pool.Rent<T>(part.Values.Length);
        Round(part.Values, values.As<T>());
        return new Part<T>(part.Start, part.End, part.IsDense, part.RetainIndices(), values, form: part.Form);
    }

    /// <summary>Widens values exactly.</summary>
    public static void Convert(ReadOnlySpan<T> values, Span<TWide> wide)
    {
        if (typeof(T) == typeof(BFloat16))
            BFloat16Codec.Unpack(MemoryMarshal.Cast<T, ushort>(values), MemoryMarshal.Cast<TWide, float>(wide), Cpu.Best);
        else
            TensorPrimitives.ConvertTruncating(values, wide);
    }

    /// <summary>Floats are rounded to nearest with ties to even, and come out canonical. Integers wrap around.</summary>
    public static void Round(ReadOnlySpan<TWide> wide, Span<T> values)
    {
        if (typeof(T) == typeof(BFloat16))
        {
            BFloat16Codec.Pack(MemoryMarshal.Cast<TWide, float>(wide), MemoryMarshal.Cast<T, ushort>(values), Cpu.Best);
            return;
        }

        TensorPrimitives.ConvertTruncating(wide, values);
        if (typeof(T) == typeof(Half))
            Normalization.CopyCanonical<T>(values, values);
    }

    /// <inheritdoc cref="Normalization.Sparse"/>
    public static Part<T> Sparse(int dimension, ReadOnlySpan<int> indices, ReadOnlySpan<T> values, BufferPool pool)
    {
        using Lease wideValues = Widen(values, pool);
        using Part<TWide> wide = Normalization.Sparse<TWide>(dimension, indices, wideValues.As<TWide>(), pool);
        return Narrow(wide, pool);
    }

    public static Part<T> Sum(IEnumerable<Part<T>> parts, BufferPool pool)
    {
        using PartList<TWide> wide = [.. parts.Select(part => Widen(part, pool))];
        using Part<TWide> sum = ManySum.Of(Reduction.Sum.For<TWide>(), wide, pool);
        return Narrow(sum, pool);
    }

    /// <summary>A user's operation on narrow values, for wide ones that hold narrow values exactly.</summary>
    public static Combiner<TWide> Lift(Func<T, T, T> combine, T neutral)
    {
        var lifted = new UserOperator<TWide>(
            (left, right) => TWide.CreateTruncating(combine(T.CreateTruncating(left), T.CreateTruncating(right))));
        return new Combiner<TWide, UserOperator<TWide>>(lifted, TWide.CreateTruncating(neutral));
    }

    private static Lease Widen(ReadOnlySpan<T> values, BufferPool pool)
    {
        Lease wide = pool.Rent<TWide>(values.Length);
        Convert(values, wide.As<TWide>());
        Normalization.CopyCanonical<TWide>(wide.As<TWide>(), wide.As<TWide>());
        return wide;
    }
}
