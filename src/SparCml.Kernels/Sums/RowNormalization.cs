using System.Numerics;
using SparCml.Kernels.Memory;
using SparCml.Kernels.Simd;

namespace SparCml.Kernels.Sums;

/// <summary>Brings a caller's rows into the form that the kernels rely on. Each value is read once, and written once.</summary>
internal static class RowNormalization
{
    // Sorted rows lie all over the input, so the processor is told of one this many rows before its turn.
    private const int PrefetchRows = 4;

    /// <summary>Sorts rows, and adds up repeats in the order given. 16-bit values add up as floats, and are rounded once.</summary>
    public static Part<T> Of<T, TIndex>(int height, int rowLength, ReadOnlySpan<TIndex> rows, ReadOnlySpan<T> values, BufferPool pool)
        where T : unmanaged, INumber<T>
        where TIndex : IBinaryInteger<TIndex>
    {
        for (int position = 0; position < rows.Length; position++)
        {
            if (ulong.CreateTruncating(rows[position]) >= (ulong)height)
            {
                throw new ArgumentOutOfRangeException(
                    nameof(rows), $"Row {rows[position]} lies outside a table of {height} rows, at position {position}.");
            }
        }

        using Lease order = IndexOrder.Of(rows, height, pool);
        ReadOnlySpan<long> keys = order.As<long>();
        var part = Part<T>.SparseInput(pool, height, CountDistinct(keys), new EntryForm(rowLength));
        using Lease scratch = pool.Rent<float>(ValueKinds.WidensToFloat<T>() ? 2L * rowLength : 0);
        Entries<T> output = part.Entries;
        for (int written = 0; !keys.IsEmpty; written++)
        {
            int repeats = 1;
            while (repeats < keys.Length && IndexOrder.IndexOf(keys[repeats]) == IndexOrder.IndexOf(keys[0]))
                repeats++;
            LaneMemory.Prefetch(RowOf(values, keys[Math.Min(repeats + PrefetchRows, keys.Length - 1)], rowLength));

            output.Indices[written] = IndexOrder.IndexOf(keys[0]);
            Span<T> sum = output.Values.Slice(written * rowLength, rowLength);
            if (repeats == 1)
                Normalization.CopyCanonical(RowOf(values, keys[0], rowLength), sum);
            else if (ValueKinds.WidensToFloat<T>())
                AddAsFloats(values, keys[..repeats], sum, scratch.As<float>());
            else
                Add(values, keys[..repeats], sum);
            keys = keys[repeats..];
        }

        return part;
    }

    private static int CountDistinct(ReadOnlySpan<long> keys)
    {
        int count = Math.Min(1, keys.Length);
        for (int i = 1; i < keys.Length; i++)
            count += IndexOrder.IndexOf(keys[i]) == IndexOrder.IndexOf(keys[i - 1]) ? 0 : 1;
        return count;
    }

    private static ReadOnlySpan<T> RowOf<T>(ReadOnlySpan<T> values, long key, int rowLength) =>
        values.Slice(IndexOrder.PositionOf(key) * rowLength, rowLength);

    private static void Add<T>(ReadOnlySpan<T> values, ReadOnlySpan<long> keys, Span<T> sum)
        where T : unmanaged, INumber<T>
    {
        RowOf(values, keys[0], sum.Length).CopyTo(sum);
        foreach (long key in keys[1..])
            SpanLoop.Add<T>(sum, RowOf(values, key, sum.Length), sum);
        Normalization.CopyCanonical<T>(sum, sum);
    }

    private static void AddAsFloats<T>(ReadOnlySpan<T> values, ReadOnlySpan<long> keys, Span<T> sum, Span<float> scratch)
        where T : unmanaged, INumber<T>
    {
        Span<float> wideSum = scratch[..sum.Length];
        Span<float> wideRow = scratch[sum.Length..];
        Widening<T, float>.Convert(RowOf(values, keys[0], sum.Length), wideSum);
        foreach (long key in keys[1..])
        {
            Widening<T, float>.Convert(RowOf(values, key, sum.Length), wideRow);
            SpanLoop.Add<float>(wideSum, wideRow, wideSum);
        }

        Widening<T, float>.Round(wideSum, sum);
    }
}
