using System.Numerics;
using System.Runtime.InteropServices;
using System.Runtime.Intrinsics;
using SparCml.Kernels.Simd;

namespace SparCml.Kernels.Sums;

/// <summary>Arithmetic on spans that are as short as a row, or lie in the cache. The destination may be one of the sources.</summary>
/// <remarks>
/// <c>TensorPrimitives</c> does the same, but runs unoptimized through a program's first calls, and takes long to set out on a short span.
/// </remarks>
internal static class SpanLoop
{
    public static void Apply<T, TOperator>(ReadOnlySpan<T> left, ReadOnlySpan<T> right, Span<T> destination)
        where TOperator : struct, IOperator<T>, IVectorOperator<T>
    {
        right = right[..left.Length];
        destination = destination[..left.Length];
        ref T a = ref MemoryMarshal.GetReference(left);
        ref T b = ref MemoryMarshal.GetReference(right);
        ref T into = ref MemoryMarshal.GetReference(destination);
        nuint at = 0;
        nuint length = (nuint)left.Length;
        if (Vector256.IsHardwareAccelerated && Vector256<T>.IsSupported)
        {
            for (; at + (nuint)Vector256<T>.Count <= length; at += (nuint)Vector256<T>.Count)
                TOperator.Apply(Vector256.LoadUnsafe(ref a, at), Vector256.LoadUnsafe(ref b, at)).StoreUnsafe(ref into, at);
        }

        if (Vector128.IsHardwareAccelerated && Vector128<T>.IsSupported)
        {
            for (; at + (nuint)Vector128<T>.Count <= length; at += (nuint)Vector128<T>.Count)
                TOperator.Apply(Vector128.LoadUnsafe(ref a, at), Vector128.LoadUnsafe(ref b, at)).StoreUnsafe(ref into, at);
        }

        for (int rest = (int)at; rest < left.Length; rest++)
            destination[rest] = default(TOperator).Apply(left[rest], right[rest]);
    }

    public static void Add<T>(ReadOnlySpan<T> left, ReadOnlySpan<T> right, Span<T> destination)
        where T : INumber<T> => Apply<T, AddOperator<T>>(left, right, destination);

    public static void Divide<T>(ReadOnlySpan<T> values, T divisor, Span<T> destination)
        where T : INumber<T>
    {
        int at = 0;
        if (Vector.IsHardwareAccelerated && Vector<T>.IsSupported)
        {
            for (; at <= values.Length - Vector<T>.Count; at += Vector<T>.Count)
                (new Vector<T>(values[at..]) / divisor).CopyTo(destination[at..]);
        }

        for (; at < values.Length; at++)
            destination[at] = values[at] / divisor;
    }
}
