namespace SparCml.Learning.Data;

/// <summary>
/// What one thread parsed of a run of consecutive lines. Pieces are in file order by <see cref="File"/> and then <see cref="Part"/>.
/// </summary>
internal sealed class Piece(int file, int part)
{
    public int File => file;

    public int Part => part;

    public List<Row> Rows { get; } = [];

    /// <summary>Each label as it was first written.</summary>
    public Dictionary<double, string> Spellings { get; } = [];

    public long Lines { get; set; }

    public long NonZeros { get; set; }

    public int LargestIndex { get; set; }

    public bool UsesIndexZero { get; set; }

    public DataError? Error { get; set; }

    /// <summary>Runs some reading, and notes what is wrong with the file in place of throwing it.</summary>
    public void Try(Action read)
    {
        try
        {
            read();
        }
        catch (Exception e) when (e is FormatException or InvalidDataException or IOException or UnauthorizedAccessException)
        {
            Error = new DataError(e.Message.TrimEnd('.'), IsInLastLine: e is FormatException);
        }
    }
}

/// <summary>What is wrong with a piece's last line, or with its file as a whole.</summary>
internal sealed record DataError(string Cause, bool IsInLastLine)
{
    public InvalidDataException ToException(string file, long line) => new(IsInLastLine ? $"{file}:{line}: {Cause}." : $"{file}: {Cause}.");
}
