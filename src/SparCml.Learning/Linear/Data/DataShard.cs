using SparCml.Learning.Common;

namespace SparCml.Learning.Linear;

/// <summary>One rank's rows of a data set, and what all ranks have agreed about the whole.</summary>
internal sealed record DataShard
{
    public required Row[] Rows { get; init; }

    /// <summary>Each row's place in the whole set, which does not depend on how it was shared out.</summary>
    public required long[] RowNumbers { get; init; }

    public required long TotalRows { get; init; }

    public required long TotalNonZeros { get; init; }

    public required int LargestIndex { get; init; }

    public required bool UsesIndexZero { get; init; }

    /// <summary>The classes in rising order, as first written; none for regression.</summary>
    public required (double Value, string Text)[] Classes { get; init; }

    public required bool HasRowWeights { get; init; }

    /// <summary>What may have been misread, though it parsed.</summary>
    public required string? Warning { get; init; }

    /// <summary>Every rank calls it. If any rank's part is wrong, all throw the same error: the first in the file.</summary>
    public static async Task<DataShard> LoadAsync(Communicator world, IRowSource source, ReadingRules rules, CancellationToken cancellation)
    {
        Reading mine = await Task.Run(() => source.Read(world.Rank, world.Size, rules, cancellation), cancellation).ConfigureAwait(false);
        PieceSummary[] summaries =
            [.. mine.Pieces.Select(piece => PieceSummary.Of(piece, mine.Files.ElementAtOrDefault(piece.File) ?? source.Name))];
        List<List<PieceSummary>> byRank = await world.ExchangeAsync(
            writer => writer.WriteList(summaries, PieceSummary.Write), reader => reader.ReadList(PieceSummary.Read), cancellation)
            .ConfigureAwait(false);
        List<PieceSummary> all = [.. byRank.SelectMany(ofRank => ofRank).OrderBy(summary => (summary.File, summary.Part))];

        // Where the files differ, a line may have been cut in two, so that comes before any error within a file.
        if (all is not [{ File: < 0 }, ..])
            await DataChecks.CheckSameFilesAsync(world, source.Name, mine, cancellation).ConfigureAwait(false);
        var checks = new DataChecks(source.Name, mine.Files, all);
        checks.CheckParsed();
        string? warning = checks.CheckWeights();
        checks.CheckNoSideFile();

        var firstRows = new Dictionary<(int File, int Part), long>();
        long total = 0;
        foreach (PieceSummary summary in all)
        {
            firstRows[(summary.File, summary.Part)] = total;
            total += summary.Rows;
        }

        return total == 0 ? throw new InvalidDataException($"{source.Name} holds no rows.") : new DataShard
        {
            Rows = [.. mine.Pieces.SelectMany(piece => piece.Rows)],
            RowNumbers = [.. mine.Pieces.SelectMany(
                piece => Enumerable.Range(0, piece.Rows.Count).Select(row => firstRows[(piece.File, piece.Part)] + row))],
            TotalRows = total,
            TotalNonZeros = all.Sum(summary => summary.NonZeros),
            LargestIndex = all.Max(summary => summary.LargestIndex),
            UsesIndexZero = all.Exists(summary => summary.UsesIndexZero),
            Classes = [.. all.SelectMany(summary => summary.Spellings).DistinctBy(spelling => spelling.Value).Order(Labels.Order)],
            HasRowWeights = all.Exists(summary => summary.Weights.Rows > 0),
            Warning = warning,
        };
    }
}
