namespace SparCml.Learning.Linear;

/// <summary>How rows are to be read.</summary>
/// <param name="Threads">That parse.</param>
/// <param name="AddsBias">Whether each row gets a last, constant entry.</param>
/// <param name="HasClasses">Whether labels are classes.</param>
/// <param name="FormOf">Tells from the first rows what lines begin with.</param>
internal sealed record ReadingRules(int Threads, bool AddsBias, bool HasClasses, Func<Piece, LabelForm> FormOf);

/// <summary>What one rank has read.</summary>
/// <param name="Files">The names of all files, by number.</param>
/// <param name="Digests">One for each, by which ranks see that they have the same.</param>
/// <param name="Pieces">Its own rows, or what went wrong.</param>
internal sealed record Reading(string[] Files, ulong[] Digests, List<Piece> Pieces);

/// <summary>Where a rank gets its rows from.</summary>
internal interface IRowSource
{
    /// <summary>For errors.</summary>
    string Name { get; }

    /// <summary>Whether any ranks can read all the rows, so that training can go on without one.</summary>
    bool OutlivesRanks { get; }

    Reading Read(int rank, int size, ReadingRules rules, CancellationToken cancellation);
}

/// <summary>A file or a folder, of which each rank parses a shard.</summary>
internal sealed class FileSource(string path, IEnumerable<string?> ownPaths) : IRowSource
{
    public string Name => path;

    public bool OutlivesRanks => true;

    public Reading Read(int rank, int size, ReadingRules rules, CancellationToken cancellation)
    {
        string[] files = [];
        ulong[] digests = [];
        LabelForm form = default;
        var whole = new Piece(-1, 0);
        whole.Try(() =>
        {
            files = DataFolder.List(path, ownPaths);
            digests = size > 1 ? DataFolder.Digests(path, files) : [];
            form = rules.FormOf(FirstRows.Of(files));
        });
        if (whole.Error is null && form == LabelForm.None)
            whole.Error = new DataError("its lines begin with a feature, and have no labels to score a model on", IsInLastLine: false);
        if (whole.Error is not null)
            return new Reading(files, digests, [whole]);

        try
        {
            var reader = new ShardReader(rank, size, rules.Threads, () => new LibSvmParser(rules.AddsBias, rules.HasClasses, form));
            return new Reading(files, digests, reader.Read(files, cancellation));
        }
        catch (Exception e) when (e.GetBaseException() is OutOfMemoryException || e.InnerException is OutOfMemoryException)
        {
            whole.Error =
                new DataError($"its rows do not fit in the memory of rank {rank}; use more ranks or machines", IsInLastLine: false);
            return new Reading(files, digests, [whole]);
        }
    }
}

/// <summary>The rows that each rank has in its own memory.</summary>
internal sealed class MemorySource(LabelledRows rows) : IRowSource
{
    public string Name => "The data";

    public bool OutlivesRanks => false;

    public Reading Read(int rank, int size, ReadingRules rules, CancellationToken cancellation)
    {
        // Training renumbers the features in place, so it works on a copy.
        var piece = new Piece(0, rank);
        var copier = new LibSvmParser(rules.AddsBias, rules.HasClasses);
        foreach (Row row in rows.All)
            copier.Add(row, piece);
        foreach ((double label, string text) in rules.HasClasses ? rows.Spellings : [])
            piece.Spellings[label] = text;
        if (!rules.HasClasses && piece.Rows.Exists(row => Labels.IsWord(row.Label)))
            piece.Error = new DataError("a label is a word, and a regression needs numbers", IsInLastLine: false);
        return new Reading([Name], [], [piece]);
    }
}
