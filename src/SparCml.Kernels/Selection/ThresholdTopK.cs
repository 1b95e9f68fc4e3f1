using System.Numerics;
using SparCml.Kernels.Memory;
using SparCml.Kernels.Simd;

namespace SparCml.Kernels.Selection;

/// <summary>Exact top-k for any k and length: a sampled threshold thins the values out, and a quickselect ranks the rest.</summary>
internal static unsafe class ThresholdTopK
{
    private const int SampleFrom = 1 << 14;
    private const int Samples = 1 << 12;

    /// <summary>Writes the rising positions of the k largest non-zero magnitudes; of equal ones, the first.</summary>
    /// <returns>How many it chose.</returns>
    public static int Select(ReadOnlySpan<float> values, int k, Span<int> chosen, BufferPool pool, SimdLevel level)
    {
        using Lease room = pool.Rent<int>(values.Length);
        Span<int> candidates = room.As<int>();
        int below = SampledThreshold(values, k);
        int count = Collect(values, below, candidates, level);
        if (count < k && below > 0)
            count = Collect(values, 0, candidates, level);
        if (count <= k)
        {
            candidates[..count].CopyTo(chosen);
            return count;
        }

        using Lease ranked = pool.Rent<int>(count);
        Span<int> magnitudes = ranked.As<int>();
        for (int i = 0; i < count; i++)
            magnitudes[i] = Magnitudes.Of(values[candidates[i]]);
        int least = KthLargest(magnitudes, k);
        int ties = magnitudes[..k].Count(least);
        int kept = 0;
        foreach (int position in candidates[..count])
        {
            int magnitude = Magnitudes.Of(values[position]);
            if (magnitude > least || (magnitude == least && ties-- > 0))
                chosen[kept++] = position;
        }

        return kept;
    }

    /// <summary>A magnitude that more than k values very likely exceed.</summary>
    private static int SampledThreshold(ReadOnlySpan<float> values, int k)
    {
        double expected = (double)k * Samples / values.Length;
        int rank = (int)(expected + (4 * Math.Sqrt(expected))) + 4;
        if (values.Length < SampleFrom || rank >= Samples)
            return 0;
        Span<int> sample = stackalloc int[Samples];
        for (uint i = 0; i < Samples; i++)
            sample[(int)i] = Magnitudes.Of(values[(int)((ulong)(i * 0x9E3779B9u) * (ulong)values.Length >> 32)]);
        return Math.Max(0, KthLargest(sample, rank) - 1);
    }

    /// <summary>Reorders the values so that the k largest come first, and returns the least of those.</summary>
    private static int KthLargest(Span<int> values, int k)
    {
        uint random = 1;
        int low = 0;
        int high = values.Length - 1;
        while (low < high)
        {
            random = (random * 1664525) + 1013904223;
            int pivot = values[low + (int)((ulong)random * (ulong)(high - low + 1) >> 32)];
            int i = low;
            int j = high;
            while (i <= j)
            {
                while (values[i] > pivot)
                    i++;
                while (values[j] < pivot)
                    j--;
                if (i > j)
                    break;
                (values[i], values[j]) = (values[j], values[i]);
                i++;
                j--;
            }

            // Whatever lies between j and i equals the pivot, and is in its place.
            if (k - 1 <= j)
                high = j;
            else if (k - 1 >= i)
                low = i;
            else
                break;
        }

        return values[k - 1];
    }

    private static int Collect(ReadOnlySpan<float> values, int below, Span<int> positions, SimdLevel level)
    {
        fixed (float* source = values)
        fixed (int* destination = positions[..values.Length])
        {
            var kernel = new Collector(source, values.Length, below, destination);
            Cpu.Run(ref kernel, level);
            return kernel.Count;
        }
    }

    private struct Collector(float* values, int length, int below, int* positions) : IKernel
    {
        private int _at;

        public int Count { get; private set; }

        public void Advance<TLanes>()
            where TLanes : struct, ILanes<TLanes>
        {
            int at = _at;
            int count = Count;
            TLanes threshold = TLanes.All(below);
            TLanes position = TLanes.Iota + TLanes.All(at);
            for (; at <= length - TLanes.Count; at += TLanes.Count, position += TLanes.All(TLanes.Count))
            {
                TLanes candidate = TLanes.Greater(Magnitudes.Of(TLanes.Load(values + at)), threshold);
                TLanes.Compress(candidate, position).Store(positions + count);
                count += BitOperations.PopCount(candidate.Bits);
            }

            _at = at;
            Count = count;
        }
    }
}
