using System.Runtime.CompilerServices;

namespace SparCml.Kernels.Sums;

/// <summary>What an index stands for: one value, which is the default, or a row of a table.</summary>
/// <remarks>
/// Rows are never stored dense, which would forget which of them are present. Only their indices switch: a chunk whose rows fill in
/// travels with a bitmap, and a full one with none.
/// </remarks>
/// <param name="RowLength">The values in a row; 0 for single values.</param>
internal readonly record struct EntryForm(int RowLength)
{
    public bool IsRow => RowLength > 0;

    public int Values => Math.Max(1, RowLength);

    public long ValueBytes<T>() => (long)Values * Unsafe.SizeOf<T>();

    /// <summary>The most entries that one part holds, since a span holds up to 2^31 − 1 values.</summary>
    public int MaxEntries => int.MaxValue / Values;

    /// <summary>The entry count above which a range of <paramref name="width"/> coordinates is stored dense.</summary>
    public long DenseThreshold<T>(int width)
        where T : unmanaged => IsRow ? long.MaxValue : Part<T>.DenseThreshold(width);

    /// <summary>How many entries have about so many values; at least one.</summary>
    public int EntriesWith(int values) => IsRow ? Math.Max(1, values / RowLength) : values;
}
