using SparCml.Kernels.Simd;

namespace SparCml.Kernels.Sums;

/// <summary>The check that every index from outside passes before a kernel relies on it.</summary>
internal static unsafe class SortedIndices
{
    /// <summary>Whether the indices rise strictly and lie from <paramref name="start"/> up to <paramref name="end"/>.</summary>
    public static bool AreValid(ReadOnlySpan<int> indices, int start, int end, SimdLevel level)
    {
        if (indices.IsEmpty)
            return true;
        fixed (int* first = indices)
        {
            var kernel = new RiseCheck(first, indices.Length - 1);
            Cpu.Run(ref kernel, level);
            return !kernel.Falls && indices[0] >= start && indices[^1] < end;
        }
    }

    private struct RiseCheck(int* indices, int pairs) : IKernel
    {
        private int _at;

        public bool Falls { get; private set; }

        public void Advance<TLanes>()
            where TLanes : struct, ILanes<TLanes>
        {
            TLanes rises = TLanes.All(-1);
            int at = _at;
            for (; at <= pairs - TLanes.Count; at += TLanes.Count)
                rises &= TLanes.Greater(TLanes.Load(indices + at + 1), TLanes.Load(indices + at));
            _at = at;
            Falls |= rises.Bits != TLanes.All(-1).Bits;
        }
    }
}
