using System.Numerics;

namespace SparCml.Kernels.Sums;

/// <summary>A list that owns its parts.</summary>
internal sealed class PartList<T> : List<Part<T>>, IDisposable
    where T : unmanaged, INumber<T>
{
    /// <summary>Claims the contents of a caller's vectors.</summary>
    public static PartList<T> Of(IReadOnlyList<SparseVector<T>> vectors) => [.. Checked(vectors).Select(vector => vector.Retain())];

    /// <summary>Claims the contents of a caller's vectors of rows.</summary>
    public static PartList<T> Of(IReadOnlyList<RowVector<T>> vectors) => [.. Checked(vectors).Select(vector => vector.Retain())];

    public void Dispose()
    {
        foreach (Part<T> part in this)
            part.Dispose();
        Clear();
    }

    private static IReadOnlyList<TVector> Checked<TVector>(IReadOnlyList<TVector> vectors)
        where TVector : class
    {
        ArgumentNullException.ThrowIfNull(vectors);
        return vectors.Count == 0 || vectors.Contains(null)
            ? throw new ArgumentException("There must be at least one vector, and none may be null.", nameof(vectors))
            : vectors;
    }
}
