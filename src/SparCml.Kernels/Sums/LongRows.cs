using SparCml.Kernels.Memory;

namespace SparCml.Kernels.Sums;

/// <summary>Cuts rows that are too long for one message into equal pieces, which travel as rows of a taller table.</summary>
internal static class LongRows
{
    /// <summary>The longest row that travels whole: 256 KiB of doubles.</summary>
    public const int MaxLength = 1 << 15;

    public static int PiecesOf(int rowLength) => 1 + ((rowLength - 1) / MaxLength);

    /// <param name="rowLength">0 stands for single values.</param>
    public static EntryForm FormOfPieces(int rowLength) =>
        new(rowLength <= MaxLength ? rowLength : 1 + ((rowLength - 1) / PiecesOf(rowLength)));

    /// <summary>Refuses a table whose pieces are more than an index can count.</summary>
    public static void CheckHeight<T>(Part<T> rows)
        where T : unmanaged
    {
        int rowLength = rows.Form.RowLength;
        int maxHeight = int.MaxValue / PiecesOf(rowLength);
        if (rows.Width > maxHeight)
            throw new ArgumentException($"A table of rows of {rowLength} values has up to {maxHeight} rows, not {rows.Width}.");
    }

    /// <summary>The same rows as pieces, with zeros at the end of each row's last. Short rows stay as they are.</summary>
    public static Part<T> Cut<T>(Part<T> rows, BufferPool pool)
        where T : unmanaged
    {
        int rowLength = rows.Form.RowLength;
        int pieces = PiecesOf(rowLength);
        if (pieces == 1)
            return rows.Retain();
        CheckHeight(rows);
        var cut = Part<T>.SparseInput(pool, rows.Width * pieces, rows.Count * pieces, FormOfPieces(rowLength));
        for (int row = 0; row < rows.Count; row++)
        {
            Entries<T> ofRow = cut.Entries.Slice(row * pieces, pieces);
            Layout.Number(ofRow.Indices, rows.Indices[row] * pieces);
            rows.Entries.Slice(row, 1).Values.CopyTo(ofRow.Values);
            ofRow.Values[rowLength..].Clear();
        }

        return cut;
    }

    /// <summary>The rows of <paramref name="rowLength"/> values that the pieces were cut from.</summary>
    public static Part<T> Rejoin<T>(Part<T> cut, int rowLength, BufferPool pool)
        where T : unmanaged
    {
        int pieces = PiecesOf(rowLength);
        if (pieces == 1)
            return cut.Retain();
        var rows = Part<T>.Sparse(pool, 0, cut.Width / pieces, cut.Count / pieces, new EntryForm(rowLength));
        for (int row = 0; row < rows.Count; row++)
        {
            Entries<T> ofRow = cut.Entries.Slice(row * pieces, pieces);
            rows.Indices[row] = ofRow.Indices[0] / pieces;
            ofRow.Values[..rowLength].CopyTo(rows.Entries.Slice(row, 1).Values);
        }

        return rows;
    }
}
