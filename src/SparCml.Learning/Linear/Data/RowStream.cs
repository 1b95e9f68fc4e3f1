namespace SparCml.Learning.Linear;

/// <summary>Reads rows for a model from start to end in one process, holding little of them at a time. A pipe will do.</summary>
internal sealed class RowStream(LinearModel model)
{
    /// <summary>The path that stands for standard input.</summary>
    public const string StandardInput = "-";

    private LibSvmParser? _parser;

    /// <summary>Known once the first row has been read.</summary>
    public bool HasLabels { get; private set; }

    public bool UsesIndexZero { get; private set; }

    public int LargestIndex { get; private set; }

    /// <summary>Each label so far, as it was first written; none for a regression.</summary>
    public Dictionary<double, string> Spellings { get; } = [];

    /// <param name="path">A file or a folder.</param>
    /// <param name="ownPaths">What the job itself writes, and is left out of a folder.</param>
    /// <exception cref="InvalidDataException">On reaching what is wrong with the data.</exception>
    public IEnumerable<Row> Read(string path, params string?[] ownPaths)
    {
        string[] files = path == StandardInput ? [path] : Checked(path, new Piece(0, 0), false, () => DataFolder.List(path, ownPaths));
        bool isFolder = files is not [var only] || only != path;
        string? featureless = null;
        bool hasFeatures = false;
        foreach (string file in files)
        {
            var piece = new Piece(0, 0);
            using Stream stream = Checked(file, piece, isFolder, () => TextFile.Decode(OpenRaw(file)));
            var blocks = new LineBlocks(stream);
            while (Checked(file, piece, isFolder, () => ParseBlock(blocks, piece)))
            {
                featureless ??= !piece.HasFeatures && piece.Rows.Count > 0 && isFolder ? file : null;
                featureless = piece.HasFeatures && featureless == file ? null : featureless;
                foreach (Row row in piece.Rows)
                    yield return row;
                piece.Rows.Clear();
            }

            hasFeatures |= piece.HasFeatures;
            if (hasFeatures && featureless is not null)
                throw DataError.SideFile.ToException(featureless, 0);
        }
    }

    private static Stream OpenRaw(string file) => file == StandardInput ? Console.OpenStandardInput() : File.OpenRead(file);

    private static T Checked<T>(string file, Piece piece, bool isInFolder, Func<T> read)
    {
        T? result = default;
        piece.Try(() => result = read());
        return piece.Error is { } error ? throw error.ToException(file, piece.Lines, isInFolder && !piece.HasFeatures) : result!;
    }

    private bool ParseBlock(LineBlocks blocks, Piece piece)
    {
        ReadOnlySpan<byte> lines = blocks.Next();
        if (lines.IsEmpty)
            return false;
        if (_parser is null && FirstRows.In(lines) is { Rows.Count: > 0 } or { Error: not null })
        {
            LabelForm form = FirstRows.FormFor(model.Loss, model.HasRowWeights, model.Classes, FirstRows.In(lines));
            HasLabels = form != LabelForm.None;
            _parser = new LibSvmParser(addsBias: false, keepsSpellings: HasLabels && model.Loss != Loss.Squared, form);
        }

        (_parser ?? new LibSvmParser(addsBias: false, keepsSpellings: false)).Parse(lines, piece);
        UsesIndexZero |= piece.UsesIndexZero;
        LargestIndex = Math.Max(LargestIndex, piece.LargestIndex);
        foreach ((double label, string text) in piece.Spellings)
            Spellings.TryAdd(label, text);
        return true;
    }
}
