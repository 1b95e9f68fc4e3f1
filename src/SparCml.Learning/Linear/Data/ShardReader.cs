namespace SparCml.Learning.Linear;

/// <summary>Parses one rank's shard of the data: its own files if there are enough, and otherwise its own part of each.</summary>
internal sealed class ShardReader(int rank, int size, int threads, Func<LibSvmParser> createParser)
{
    public List<Piece> Read(string[] files, CancellationToken cancellation)
    {
        // Ranks may have different thread counts, so each has the same room among the part numbers.
        const int PartsPerRank = 1024;
        int workers = Math.Min(threads, PartsPerRank);
        var byWorker = new List<Piece>[workers];
        Parallel.For(0, workers, new ParallelOptions { MaxDegreeOfParallelism = workers }, worker =>
        {
            LibSvmParser parser = createParser();
            List<Piece> pieces = [];
            byWorker[worker] = pieces;
            (int part, int parts) = files.Length >= size ? (0, 1) : (rank, size);
            for (int file = 0; file < files.Length && pieces is not [.., { Error: not null }]; file++)
            {
                if (files.Length >= size && file % size != rank)
                    continue;
                pieces.Add(new Piece(file, (part * PartsPerRank) + worker));
                Piece first = pieces[^1];
                first.Try(() =>
                {
                    using Stream stream = TextFile.Open(files[file]);
                    if (stream.CanSeek)
                        ReadRange(LineBlocks.OfRange(stream, (part * workers) + worker, parts * workers), parser, first, cancellation);
                    else if (worker == 0)
                        ReadEveryNthBlock(new LineBlocks(stream), part, parts, parser, pieces, cancellation);
                });
            }
        });
        cancellation.ThrowIfCancellationRequested();
        return [.. byWorker.SelectMany(pieces => pieces).Where(piece => piece.Lines > 0 || piece.Error is not null)
            .OrderBy(piece => (piece.File, piece.Part))];
    }

    private static void ReadRange(LineBlocks blocks, LibSvmParser parser, Piece piece, CancellationToken cancellation)
    {
        while (!cancellation.IsCancellationRequested && blocks.Next() is { IsEmpty: false } lines)
            parser.Parse(lines, piece);
    }

    /// <summary>A compressed or transcoded file has no byte ranges, so every rank unpacks all of it, and parses its own blocks.</summary>
    private static void ReadEveryNthBlock(
        LineBlocks blocks, int part, int parts, LibSvmParser parser, List<Piece> pieces, CancellationToken cancellation)
    {
        int file = pieces[^1].File;
        for (int block = 0; !cancellation.IsCancellationRequested && pieces[^1].Error is null; block++)
        {
            var piece = new Piece(file, block);
            bool ended = false;
            piece.Try(() =>
            {
                ReadOnlySpan<byte> lines = blocks.Next();
                ended = lines.IsEmpty;
                if (block % parts == part)
                    parser.Parse(lines, piece);
            });
            if (ended)
                return;
            if (piece.Lines > 0 || piece.Error is not null)
                pieces.Add(piece);
        }
    }
}
