using System.Numerics;
using System.Runtime.CompilerServices;
using SparCml.Kernels.Simd;

namespace SparCml.Kernels.Sums;

/// <summary>Combines two well-filled sparse operands of four-byte values straight into a dense result, a vector at a time.</summary>
internal static unsafe class DenseMerge<T, TOperator, TLanes>
    where T : unmanaged
    where TOperator : struct, IVectorOperator<T>
    where TLanes : struct, IShuffledLanes<TLanes>
{
    private const int PrefetchEntries = 256;

    /// <summary>Goes on while both operands have a whole vector of entries left, none of them before <paramref name="start"/>.</summary>
    /// <returns>The number of coordinates written.</returns>
    public static int Run(Entries<T> left, Entries<T> right, int start, Span<T> output, T neutral, bool streams)
    {
        nint i = 0;
        nint j = 0;
        nint at = 0;
        nint lastI = left.Length - TLanes.Count;
        nint lastJ = right.Length - TLanes.Count;
        TLanes absent = TLanes.All(Unsafe.BitCast<T, int>(neutral));
        TLanes first = TLanes.All(start);
        TLanes step = TLanes.All(TLanes.Count);
        fixed (int* leftIndices = left.Indices, rightIndices = right.Indices)
        fixed (T* leftValues = left.Values, rightValues = right.Values, sums = output)
        {
            streams &= (nint)sums % (TLanes.Count * sizeof(T)) == 0;
            for (; at <= output.Length - TLanes.Count && i <= lastI && j <= lastJ; at += TLanes.Count, first += step)
            {
                LaneMemory.Prefetch<TLanes>(leftIndices + i + PrefetchEntries);
                LaneMemory.Prefetch<TLanes>(leftValues + i + PrefetchEntries);
                LaneMemory.Prefetch<TLanes>(rightIndices + j + PrefetchEntries);
                LaneMemory.Prefetch<TLanes>(rightValues + j + PrefetchEntries);
                TLanes a = TLanes.Load(leftIndices + i);
                TLanes b = TLanes.Load(rightIndices + j);
                TLanes end = first + step;
                TLanes sum = TLanes.Apply<T, TOperator>(
                    TLanes.Place(a - first, TLanes.Load(leftValues + i), absent),
                    TLanes.Place(b - first, TLanes.Load(rightValues + j), absent));
                if (streams)
                    sum.Stream(sums + at);
                else
                    sum.Store(sums + at);
                i += BitOperations.PopCount((a - end).Bits);
                j += BitOperations.PopCount((b - end).Bits);
            }
        }

        LaneMemory.FenceStreams();
        return (int)at;
    }
}
