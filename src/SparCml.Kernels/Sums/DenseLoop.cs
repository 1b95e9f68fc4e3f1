using System.Runtime.Intrinsics;
using SparCml.Kernels.Simd;

namespace SparCml.Kernels.Sums;

/// <summary>Combines or copies dense values, and can write them past the cache.</summary>
/// <remarks>
/// An ordinary store first reads its cache line from memory, which for a result that outgrows the cache is a third of all the traffic.
/// <c>TensorPrimitives</c> decides that by the length of each call, and so never for a vector that comes in chunks.
/// </remarks>
internal static unsafe class DenseLoop
{
    private const int LineBytes = 64;
    private const int PrefetchBytes = 2048;

    /// <summary>Whether a result of so many values is better written past the cache. There are no vectors of 16-bit types.</summary>
    public static bool Streams<T>(int length)
        where T : unmanaged => Vector128<T>.IsSupported && (long)length * sizeof(T) >= 16 << 20;

    /// <summary>How many values come before the first that starts a cache line, as the memory lies now.</summary>
    public static int ValuesBeforeLine<T>(ReadOnlySpan<T> values)
        where T : unmanaged
    {
        fixed (T* first = values)
            return (int)(-(nint)first & (LineBytes - 1)) / sizeof(T);
    }

    /// <summary>The output may be either input.</summary>
    public static void Combine<T, TOperator>(ReadOnlySpan<T> left, ReadOnlySpan<T> right, Span<T> output, bool streams, SimdLevel level)
        where T : unmanaged
        where TOperator : struct, IOperator<T>, IVectorOperator<T>
    {
        int first = 0;
        int end = 0;
        fixed (T* a = left[..output.Length], b = right[..output.Length], sum = output)
        {
            if (level != SimdLevel.Scalar && (nuint)sum % (nuint)sizeof(T) == 0)
            {
                first = Math.Min(output.Length, ValuesBeforeLine<T>(output));
                end = first + ((output.Length - first) & -(LineBytes / sizeof(T)));
                if (level == SimdLevel.Avx512)
                    CombineLines<T, TOperator, Lanes512>(a + first, b + first, sum + first, sum + end, streams);
                else if (level == SimdLevel.Avx2)
                    CombineLines<T, TOperator, Lanes256>(a + first, b + first, sum + first, sum + end, streams);
                else
                    CombineLines<T, TOperator, Lanes128>(a + first, b + first, sum + first, sum + end, streams);
            }
        }

        if (first > 0)
            default(TOperator).Apply(left[..first], right[..first], output[..first]);
        if (end < output.Length)
            default(TOperator).Apply(left[end..output.Length], right[end..output.Length], output[end..]);
    }

    /// <summary>Copies past the cache.</summary>
    public static void Stream<T>(ReadOnlySpan<T> source, Span<T> destination, SimdLevel level)
        where T : unmanaged => Combine<T, Left<T>>(source, source, destination[..source.Length], streams: true, level);

    private static void CombineLines<T, TOperator, TLanes>(T* left, T* right, T* output, T* end, bool streams)
        where T : unmanaged
        where TOperator : struct, IVectorOperator<T>
        where TLanes : struct, IShuffledLanes<TLanes>
    {
        for (int step = TLanes.Count * sizeof(int) / sizeof(T); output < end; left += step, right += step, output += step)
        {
            LaneMemory.Prefetch<TLanes>((byte*)left + PrefetchBytes);
            LaneMemory.Prefetch<TLanes>((byte*)right + PrefetchBytes);
            TLanes result = TLanes.Apply<T, TOperator>(TLanes.Load(left), TLanes.Load(right));
            if (streams)
                result.Stream(output);
            else
                result.Store(output);
        }

        if (streams)
            LaneMemory.FenceStreams();
    }

    private readonly struct Left<T> : IOperator<T>, IVectorOperator<T>
    {
        public static Vector128<T> Apply(Vector128<T> left, Vector128<T> right) => left;

        public static Vector256<T> Apply(Vector256<T> left, Vector256<T> right) => left;

        public static Vector512<T> Apply(Vector512<T> left, Vector512<T> right) => left;

        public T Apply(T left, T right) => left;

        public void Apply(ReadOnlySpan<T> left, ReadOnlySpan<T> right, Span<T> destination) => left.CopyTo(destination);
    }
}
