using System.Numerics;
using System.Runtime.CompilerServices;
using SparCml.Kernels.Memory;

namespace SparCml.Kernels.Sums;

/// <summary>Combines two or more operands of one range, which come piece by piece, a tile of coordinates at a time.</summary>
/// <remarks>
/// A tile goes through the whole <see cref="RankTree"/> before the next begins. Its partial sums thus stay in the cache, and memory sees
/// each operand read once and the sum written once.
/// </remarks>
/// <param name="combiner">The operation.</param>
/// <param name="start">The range's first coordinate.</param>
/// <param name="end">The one after its last.</param>
/// <param name="storedValues">How many values all operands store together.</param>
/// <param name="hasDenseOperand">Whether any operand is dense, even if its pieces leave the neutral values out.</param>
/// <param name="pool">Holds the partial sums, and the sum.</param>
internal sealed class TiledSum<T>(Combiner<T> combiner, int start, int end, long storedValues, bool hasDenseOperand, BufferPool pool)
    : IDisposable
    where T : unmanaged, INumber<T>
{
    // The sparse operands of a tile together. A level of the tree reads so many entries and writes as many, within a cache of 512 KiB.
    private const int TileEntries = 1 << 14;
    private const int MinEntriesOfOperand = 256;

    // Each dense operand of a tile. Partial sums are overwritten in place, so there is at most one for each level of the tree.
    private const int DenseTileBytes = 64 << 10;

    private readonly int _start = start;
    private Part<T>? _output;
    private int _written;

    /// <summary>Where a dense sum goes if there is room, so that the host's other ranks can read it as it lies.</summary>
    public IRegion? Region { get; init; }

    /// <summary>The first coordinate that is not combined yet.</summary>
    public int Position { get; private set; } = start;

    public bool IsComplete => _output is not null && Position == end;

    public bool IsDense => _output?.IsDense ?? hasDenseOperand;

    /// <summary>Combines the next tile.</summary>
    /// <param name="pieces">For each operand, in order, a piece that covers <see cref="Position"/>.</param>
    /// <returns>How many values of the operands it read.</returns>
    public long Advance(List<Part<T>> pieces)
    {
        using PartList<T> tile = CutTile(pieces);
        int tileEnd = tile[0].End;
        long tileValues = 0;
        foreach (Part<T> operand in tile)
            tileValues += operand.Count;

        int middle = new RankTree(tile.Count).Middle(0, tile.Count);
        using Part<T> left = ManySum.OfSubtree(combiner, tile, 0, middle, staysSparse: !IsDense, pool);
        using Part<T> right = ManySum.OfSubtree(combiner, tile, middle, tile.Count, staysSparse: !IsDense, pool);
        _output ??= NewOutput(shareLeftAfterMerging: tileValues == 0 ? 1 : (double)(left.Count + right.Count) / tileValues);
        Part<T> place = _output.IsDense
            ? _output.Slice(Position, tileEnd)
            : _output.Slice(Position, tileEnd, _written, left.Count + right.Count);
        using Part<T> sum = PairSum<T>.Of(combiner, left, right, place);
        _written += sum.Count;
        Position = tileEnd;
        return tileValues;
    }

    /// <summary>The finished sum, which the caller owns.</summary>
    public Part<T> Result() => _output!.Take(_written);

    public void Dispose() => _output?.Dispose();

    private PartList<T> CutTile(List<Part<T>> pieces)
    {
        int entriesOfOperand = Math.Max(MinEntriesOfOperand, TileEntries / pieces.Count);
        int tileEnd = end;
        foreach (Part<T> piece in pieces)
        {
            long firstBeyond = (long)piece.CountBelow(Position) + (piece.IsDense ? DenseTileBytes / Unsafe.SizeOf<T>() : entriesOfOperand);
            tileEnd = Math.Min(tileEnd, firstBeyond < piece.Count ? piece.IndexAt((int)firstBeyond) : piece.End);
        }

        var tile = new PartList<T> { Capacity = pieces.Count };
        foreach (Part<T> piece in pieces)
            tile.Add(piece.Slice(Position, tileEnd));
        return tile;
    }

    /// <summary>
    /// The paper's rule compares the entries of the last two partial sums with the threshold. Those are known only tile by tile, so the
    /// first tile stands for all. With two operands, that is exact.
    /// </summary>
    private Part<T> NewOutput(double shareLeftAfterMerging)
    {
        int width = end - _start;
        // A merge needs room for both of its operands, and each has at most an entry for every coordinate.
        long mostEntries = Math.Min(storedValues, 2L * width);
        bool isDense = hasDenseOperand || mostEntries > int.MaxValue
            || shareLeftAfterMerging * storedValues > Part<T>.DenseThreshold(width);
        if (!isDense)
            return Part<T>.Sparse(pool, _start, end, (int)mostEntries);
        Part<T>? inRegion = Region is null ? null : Part<T>.TryRentIn(Region, _start, end, isDense: true, width);
        return inRegion ?? Part<T>.Dense(pool, _start, end);
    }
}
