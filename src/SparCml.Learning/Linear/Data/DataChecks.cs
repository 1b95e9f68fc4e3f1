using System.Runtime.InteropServices;

namespace SparCml.Learning.Linear;

/// <summary>What can be wrong with a data set as a whole. Every rank has all pieces' summaries, and so comes to the same verdict.</summary>
/// <param name="name">The data's path.</param>
/// <param name="files">Its files, by number.</param>
/// <param name="pieces">In file order.</param>
internal sealed class DataChecks(string name, string[] files, List<PieceSummary> pieces)
{
    private bool IsFolder => files is not [var only] || only != name;

    /// <summary>Each rank parses only its shard, so files that differ between machines would mix without any error.</summary>
    public static async Task CheckSameFilesAsync(Communicator world, string name, Reading mine, CancellationToken cancellation)
    {
        byte[] digests = MemoryMarshal.AsBytes<ulong>(mine.Digests).ToArray();
        byte[][] all = await world.AllGatherBytesAsync(digests, cancellationToken: cancellation).ConfigureAwait(false);
        int odd = Array.FindIndex(all, theirs => !theirs.AsSpan().SequenceEqual(all[0]));
        if (odd < 0)
            return;
        int file = all[0].AsSpan().CommonPrefixLength(all[odd]) / sizeof(ulong);
        int witness = file < all[0].Length / sizeof(ulong) ? 0 : odd;
        byte[] path = await world.BroadcastBytesAsync(
            System.Text.Encoding.UTF8.GetBytes(mine.Files.ElementAtOrDefault(file) ?? name), witness, cancellationToken: cancellation)
            .ConfigureAwait(false);
        throw new InvalidDataException(
            $"Ranks 0 and {odd} see different data, first at {System.Text.Encoding.UTF8.GetString(path)}. "
            + "Every rank needs all of it under the same path, and takes its own shard.");
    }

    /// <summary>Throws the first error in the data.</summary>
    public void CheckParsed()
    {
        if (pieces.Find(piece => piece.Error is not null) is not { } bad)
            return;
        bool mayBeStray = bad.File >= 0 && IsFolder && !pieces.Exists(piece => piece.File == bad.File && piece.HasFeatures);
        throw bad.Error!.ToException(bad.Path, LinesBefore(bad) + bad.Lines, mayBeStray);
    }

    /// <summary>A file of weights, groups or predictions parses as rows that have only a label.</summary>
    public void CheckNoSideFile()
    {
        IGrouping<int, PieceSummary>? side = pieces.GroupBy(piece => piece.File)
            .FirstOrDefault(file => file.Any(piece => piece.Rows > 0) && !file.Any(piece => piece.HasFeatures));
        if (side is not null && pieces.Exists(piece => piece.HasFeatures))
            throw DataError.SideFile.ToException(files[side.Key], 0);
    }

    /// <summary>Nobody writes weights that are all 1, so such lines lack their labels.</summary>
    /// <returns>A warning, if the weights could all be features.</returns>
    public string? CheckWeights()
    {
        long rows = pieces.Sum(piece => piece.Weights.Rows);
        if (rows == 0 || pieces.Sum(piece => piece.Weights.DoubtfulRows) < rows)
            return null;
        PieceSummary first = pieces.First(piece => piece.Weights.Rows > 0);
        string where = $"{files[first.File]}:{LinesBefore(first) + first.Weights.FirstLine}";
        return pieces.Sum(piece => piece.Weights.UnitRows) < rows
            ? $"{where}: '{first.Weights.FirstField}' is read as label:weight, here and in {rows - 1} more rows. "
                + "Check that no label is missing."
            : throw new InvalidDataException($"{where}: the line starts with '{first.Weights.FirstField}', and has no label.");
    }

    private long LinesBefore(PieceSummary piece) =>
        pieces.TakeWhile(other => !ReferenceEquals(other, piece)).Where(other => other.File == piece.File).Sum(other => other.Lines);
}
