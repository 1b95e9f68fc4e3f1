using System.Numerics;
using System.Runtime.Intrinsics;
using SparCml.Kernels.Simd;

namespace SparCml.Kernels.Sums;

/// <summary>An associative operation on single values and on spans. The destination may be one of the sources.</summary>
internal interface IOperator<T>
{
    T Apply(T left, T right);

    void Apply(ReadOnlySpan<T> left, ReadOnlySpan<T> right, Span<T> destination);
}

internal readonly struct AddOperator<T> : IOperator<T>, IVectorOperator<T>
    where T : INumber<T>
{
    public static Vector128<T> Apply(Vector128<T> left, Vector128<T> right) => left + right;

    public static Vector256<T> Apply(Vector256<T> left, Vector256<T> right) => left + right;

    public static Vector512<T> Apply(Vector512<T> left, Vector512<T> right) => left + right;

    public T Apply(T left, T right) => left + right;

    public void Apply(ReadOnlySpan<T> left, ReadOnlySpan<T> right, Span<T> destination) =>
        SpanLoop.Apply<T, AddOperator<T>>(left, right, destination);
}

internal readonly struct MultiplyOperator<T> : IOperator<T>, IVectorOperator<T>
    where T : INumber<T>
{
    public static Vector128<T> Apply(Vector128<T> left, Vector128<T> right) => left * right;

    public static Vector256<T> Apply(Vector256<T> left, Vector256<T> right) => left * right;

    public static Vector512<T> Apply(Vector512<T> left, Vector512<T> right) => left * right;

    public T Apply(T left, T right) => left * right;

    public void Apply(ReadOnlySpan<T> left, ReadOnlySpan<T> right, Span<T> destination) =>
        SpanLoop.Apply<T, MultiplyOperator<T>>(left, right, destination);
}

internal readonly struct MinOperator<T> : IOperator<T>, IVectorOperator<T>
    where T : INumber<T>
{
    public static Vector128<T> Apply(Vector128<T> left, Vector128<T> right) => Vector128.Min(left, right);

    public static Vector256<T> Apply(Vector256<T> left, Vector256<T> right) => Vector256.Min(left, right);

    public static Vector512<T> Apply(Vector512<T> left, Vector512<T> right) => Vector512.Min(left, right);

    public T Apply(T left, T right) => T.Min(left, right);

    public void Apply(ReadOnlySpan<T> left, ReadOnlySpan<T> right, Span<T> destination) =>
        SpanLoop.Apply<T, MinOperator<T>>(left, right, destination);
}

internal readonly struct MaxOperator<T> : IOperator<T>, IVectorOperator<T>
    where T : INumber<T>
{
    public static Vector128<T> Apply(Vector128<T> left, Vector128<T> right) => Vector128.Max(left, right);

    public static Vector256<T> Apply(Vector256<T> left, Vector256<T> right) => Vector256.Max(left, right);

    public static Vector512<T> Apply(Vector512<T> left, Vector512<T> right) => Vector512.Max(left, right);

    public T Apply(T left, T right) => T.Max(left, right);

    public void Apply(ReadOnlySpan<T> left, ReadOnlySpan<T> right, Span<T> destination) =>
        SpanLoop.Apply<T, MaxOperator<T>>(left, right, destination);
}

internal readonly struct UserOperator<T>(Func<T, T, T> combine) : IOperator<T>
{
    public T Apply(T left, T right) => combine(left, right);

    public void Apply(ReadOnlySpan<T> left, ReadOnlySpan<T> right, Span<T> destination)
    {
        for (int i = 0; i < left.Length; i++)
            destination[i] = combine(left[i], right[i]);
    }
}
