namespace SparCml.Learning.Data;

/// <summary>Reads a file or folder from start to end in one process, holding little of it at a time.</summary>
internal static class RowStream
{
    /// <exception cref="InvalidDataException">On reaching what is wrong with the data.</exception>
    public static IEnumerable<Row> Read(string path)
    {
        var parser = new LibSvmParser(addsBias: false, keepsSpellings: false);
        foreach (string file in Checked(path, new Piece(0, 0), () => TextFile.List(path)))
        {
            var piece = new Piece(0, 0);
            using Stream stream = Checked(file, piece, () => TextFile.Open(file));
            var blocks = new LineBlocks(stream);
            while (Checked(file, piece, () => ParseBlock(blocks, parser, piece)))
            {
                foreach (Row row in piece.Rows)
                    yield return row;
                piece.Rows.Clear();
            }
        }
    }

    private static bool ParseBlock(LineBlocks blocks, LibSvmParser parser, Piece piece)
    {
        ReadOnlySpan<byte> lines = blocks.Next();
        parser.Parse(lines, piece);
        return !lines.IsEmpty;
    }

    private static T Checked<T>(string file, Piece piece, Func<T> read)
    {
        T? result = default;
        piece.Try(() => result = read());
        return piece.Error is { } error ? throw error.ToException(file, piece.Lines) : result!;
    }
}
