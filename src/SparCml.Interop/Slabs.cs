using System.Numerics;

namespace SparCml.Interop;

/// <summary>The rows of a table that are present in a sum.</summary>
internal interface ISummedRows : IDisposable
{
    long Count { get; }

    void CopyTo(nint rows, nint values);
}

/// <summary>The C interface numbers rows in 64 bits, so a table is one <see cref="RowVector{T}"/> for each slab of 2^31 − 1 rows.</summary>
internal sealed class Slabs<T>(RowVector<T>[] slabs) : ISummedRows
    where T : unmanaged, INumber<T>
{
    private const long SlabRows = int.MaxValue;
    private const long MaxRows = 1024 * SlabRows;

    public long Count { get; } = slabs.Sum(slab => (long)slab.Count);

    /// <summary>Reads the rows before it returns. Its calls are held: see <see cref="HeldRows"/>.</summary>
    public static Task<ISummedRows> AllReduceAsync(
        Communicator world, long height, int rowLength, ReadOnlySpan<long> rows, ReadOnlySpan<T> values, CollectiveOptions options)
    {
        if (height is < 0 or > MaxRows)
            throw new NotSupportedException($"A sparse table has up to {MaxRows} rows, not {height}.");
        if (height is 0 or > SlabRows && rows.IndexOfAnyExceptInRange(0, height - 1) is >= 0 and var outside)
            throw new ArgumentException($"Row {rows[outside]} lies outside a table of {height} rows.");

        List<Task<RowVector<T>>> calls = [];
        for (long firstRow = 0; firstRow < height; firstRow += SlabRows)
        {
            int slabRows = (int)Math.Min(SlabRows, height - firstRow);
            RowVector<T> mine = slabRows == height
                ? RowVector.Create(slabRows, rowLength, rows, values)
                : PickSlab(firstRow, slabRows, rowLength, rows, values);
            calls.Add(HeldRows.AllReduceAsync(world, mine, options));
        }

        return GatherAsync(calls);
    }

    public void CopyTo(nint rows, nint values)
    {
        long written = 0;
        for (int place = 0; place < slabs.Length; place++)
        {
            RowVector<T> slab = slabs[place];
            Span<long> numbers = Buffers.At<long>(rows, slab.Count, written).Span;
            ReadOnlySpan<int> withinSlab = slab.Rows;
            for (int i = 0; i < numbers.Length; i++)
                numbers[i] = (place * SlabRows) + withinSlab[i];
            slab.Values.CopyTo(Buffers.At<T>(values, slab.Values.Length, written * slab.RowLength).Span);
            written += slab.Count;
        }
    }

    public void Dispose() => Array.ForEach(slabs, slab => slab.Dispose());

    private static RowVector<T> PickSlab(long firstRow, int slabRows, int rowLength, ReadOnlySpan<long> rows, ReadOnlySpan<T> values)
    {
        List<int> picked = [];
        List<T> pickedValues = [];
        for (int position = 0; position < rows.Length; position++)
        {
            long row = rows[position] - firstRow;
            if (row < 0 || row >= slabRows)
                continue;
            picked.Add((int)row);
            pickedValues.AddRange(values.Slice(position * rowLength, rowLength));
        }

        return RowVector.Create<T>(slabRows, rowLength, [.. picked], [.. pickedValues]);
    }

    private static async Task<ISummedRows> GatherAsync(List<Task<RowVector<T>>> calls) =>
        new Slabs<T>(await Task.WhenAll(calls).ConfigureAwait(false));
}
