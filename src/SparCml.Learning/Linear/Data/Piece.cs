namespace SparCml.Learning.Linear;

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

    public WeightEvidence Weights { get; private set; }

    public DataError? Error { get; set; }

    public bool HasFeatures => LargestIndex > 0 || UsesIndexZero;

    /// <summary>Notes that the last counted line begins with <c>label:weight</c>.</summary>
    public void NoteWeight(ReadOnlySpan<byte> field, double weight, bool isDoubtful) => Weights = new WeightEvidence(
        Rows: Weights.Rows + 1,
        DoubtfulRows: Weights.DoubtfulRows + (isDoubtful ? 1 : 0),
        UnitRows: Weights.UnitRows + (weight == 1 ? 1 : 0),
        FirstLine: Weights.Rows == 0 ? Lines : Weights.FirstLine,
        FirstField: Weights.Rows == 0 ? System.Text.Encoding.UTF8.GetString(field) : Weights.FirstField);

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

/// <summary>The rows that begin with <c>label:weight</c>, from which it is judged whether they might lack a label instead.</summary>
/// <param name="Rows">How many there are.</param>
/// <param name="DoubtfulRows">Those in which that field would pass for the first feature.</param>
/// <param name="UnitRows">Those whose weight is 1.</param>
/// <param name="FirstLine">The first one's line within its piece.</param>
/// <param name="FirstField">Its field.</param>
internal readonly record struct WeightEvidence(long Rows, long DoubtfulRows, long UnitRows, long FirstLine, string? FirstField);

/// <summary>What is wrong with a piece's last line, or with its file as a whole.</summary>
internal sealed record DataError(string Cause, bool IsInLastLine)
{
    public static DataError SideFile { get; } = new(
        "no row has a feature, unlike those of the folder's other files. If it holds weights, write them as label:weight in the rows; "
        + DataFolder.HowToLeaveOut,
        IsInLastLine: false);

    /// <param name="file">The file.</param>
    /// <param name="line">The number of the piece's last line within it.</param>
    /// <param name="mayBeStray">Whether it is in a folder and has shown no feature, and so may well be no data at all.</param>
    public InvalidDataException ToException(string file, long line, bool mayBeStray = false) => new(
        (IsInLastLine ? $"{file}:{line}: {Cause}." : $"{file}: {Cause}.")
        + (mayBeStray ? $" If the file is not data, {DataFolder.HowToLeaveOut}." : ""));
}
