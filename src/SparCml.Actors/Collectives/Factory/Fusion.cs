using SparCml.Kernels.Coding;
using SparCml.Kernels.Memory;
using SparCml.Kernels.Sums;

namespace SparCml.Actors.Collectives;

/// <summary>Vectors that lie end to end in one call.</summary>
/// <param name="widths">Their dimensions.</param>
internal sealed class Fusion(int[] widths)
{
    /// <summary>A hash of the dimensions, by which ranks check that they fuse the same.</summary>
    public long Layout => (long)(widths.Aggregate(0UL, (hash, width) => Hashing.Mix(hash, (ulong)width)) >> 33);

    /// <summary>Borrows the joint result. <paramref name="wrap"/> takes over each vector's own.</summary>
    public TVector[] CutApart<T, TVector>(Part<T> joined, BufferPool pool, Func<Part<T>, TVector> wrap)
        where T : unmanaged
    {
        var vectors = new TVector[widths.Length];
        int start = 0;
        for (int i = 0; i < widths.Length; i++)
        {
            vectors[i] = wrap(Concatenation.Cut(joined, start, start + widths[i], pool));
            start += widths[i];
        }

        return vectors;
    }
}
