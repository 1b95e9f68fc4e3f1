using System.Numerics;
using System.Runtime.CompilerServices;
using SparCml.Kernels.Memory;
using SparCml.Kernels.Simd;

namespace SparCml.Kernels.Sums;

/// <summary>Combines two or more operands of one range, which come piece by piece, a tile of coordinates at a time.</summary>
/// <remarks>
/// A tile goes through the whole <see cref="RankTree"/> before the next begins. Its partial sums thus stay in the cache, and memory sees
/// each operand read once and the sum written once.
/// </remarks>
internal sealed class TiledSum<T> : IDisposable
    where T : unmanaged, INumber<T>
{
    // The sparse operands of a tile together. A level of the tree reads so many entries and writes as many, within a cache of 512 KiB.
    private const int TileEntries = 1 << 14;
    private const int MinEntriesOfOperand = 256;

    // Each dense operand of a tile. Partial sums are overwritten in place, so there is at most one for each level of the tree.
    private const int DenseTileBytes = 64 << 10;

    private readonly Combiner<T> _combiner;
    private readonly int _start;
    private readonly int _end;
    private readonly BufferPool _pool;
    private readonly Operand[] _operands;
    private long _storedValues;
    private bool _hasDenseOperand;
    private Part<T>? _scratch;
    private Part<T>? _output;
    private int _written;

    public TiledSum(Combiner<T> combiner, int operands, int start, int end, BufferPool pool)
    {
        _combiner = combiner;
        _operands = new Operand[operands];
        _start = start;
        _end = end;
        _pool = pool;
        Position = start;
    }

    /// <summary>That of all the operands.</summary>
    public EntryForm Form { get; init; }

    /// <summary>Where a dense sum goes if there is room, so that the host's other ranks can read it as it lies.</summary>
    public IRegion? Region { get; init; }

    /// <summary>Borrowed room over the same range, where a sparse sum goes if the operands' entries would fit.</summary>
    public Part<T>? Room { get; init; }

    /// <summary>The first coordinate that is not combined yet.</summary>
    public int Position { get; private set; }

    public bool IsComplete => _output is not null && Position == _end;

    public bool IsDense => _output?.IsDense ?? _hasDenseOperand;

    private int EntriesOfOperand
    {
        get
        {
            int entries = Math.Max(MinEntriesOfOperand, TileEntries / _operands.Length);
            // An entry of one value takes as much room as two values of a row.
            return Form.RowLength > 1 ? Form.EntriesWith(2 * entries) : entries;
        }
    }

    /// <summary>Counts a whole operand, before the first tile. A dense one is so even if its pieces leave the neutral values out.</summary>
    public void Expect(int storedValues, bool isDense)
    {
        _storedValues += storedValues;
        _hasDenseOperand |= isDense;
    }

    /// <summary>Whether an operand has no piece that reaches past <see cref="Position"/>.</summary>
    public bool Lacks(int operand) => _operands[operand].Piece is not { } piece || piece.End <= Position;

    /// <summary>Takes over an operand's next piece, which begins at <see cref="Position"/>.</summary>
    public void Supply(int operand, Part<T> piece)
    {
        _operands[operand].Piece?.Dispose();
        _operands[operand] = new Operand { Piece = piece };
    }

    /// <summary>Combines the next tile.</summary>
    /// <returns>How many values of the operands it read.</returns>
    public int Advance()
    {
        int tileEnd = CutTile();
        int tileEntries = EntriesOf(0, _operands.Length);
        if (IsDense || !TryMergeTile(tileEntries))
            CombineDenseTile(tileEnd);
        Position = tileEnd;
        return tileEntries * Form.Values;
    }

    /// <summary>The finished sum, which the caller owns.</summary>
    public Part<T> Result() => _output!.IsDense ? _output.Retain() : _output.Take(_written);

    public void Dispose()
    {
        foreach (Operand operand in _operands)
            operand.Piece?.Dispose();
        _scratch?.Dispose();
        _output?.Dispose();
    }

    /// <returns>The coordinate after the tile's last.</returns>
    private int CutTile()
    {
        int tileEnd = _end;
        foreach (ref Operand operand in _operands.AsSpan())
        {
            Part<T> piece = operand.Piece!;
            operand.First += operand.Count;
            int mostValues = piece.IsDense ? DenseTileBytes / Unsafe.SizeOf<T>() : EntriesOfOperand;
            operand.Count = Math.Min(mostValues, piece.Count - operand.First);
            int firstBeyond = operand.First + operand.Count;
            tileEnd = Math.Min(tileEnd, firstBeyond < piece.Count ? piece.IndexAt(firstBeyond) : piece.End);
        }

        foreach (ref Operand operand in _operands.AsSpan())
            operand.Count = operand.Piece!.IsDense ? tileEnd - Position : operand.Entries.CountBelow(tileEnd);
        return tileEnd;
    }

    private int EntriesOf(int first, int end)
    {
        int entries = 0;
        foreach (Operand operand in _operands.AsSpan(first..end))
            entries += operand.Count;
        return entries;
    }

    /// <returns>False if this first tile shows that the sum is better dense.</returns>
    private bool TryMergeTile(int tileEntries)
    {
        // Each level below the root holds the tile at most once.
        int levelsBelowRoot = BitOperations.Log2((uint)_operands.Length - 1);
        int mostEntries = (int)Math.Min(_storedValues, (long)EntriesOfOperand * _operands.Length);
        _scratch ??= Part<T>.Sparse(_pool, _start, _end, levelsBelowRoot * mostEntries, Form);
        Entries<T> free = _scratch.Entries;
        int middle = new RankTree(_operands.Length).Middle(0, _operands.Length);
        Entries<T> left = MergeSubtree(0, middle, ref free);
        Entries<T> right = MergeSubtree(middle, _operands.Length, ref free);

        // The paper's rule compares the entries of these last two partial sums with the threshold. They are known only tile by tile, so
        // the first tile stands for all. With two operands, that is exact.
        if (_output is null)
        {
            double expectedEntries = _storedValues * (tileEntries == 0 ? 1 : (double)(left.Length + right.Length) / tileEntries);
            // A merge needs room for both of its operands, and each has at most an entry for every coordinate.
            long roomEntries = Math.Min(_storedValues, 2L * (_end - _start));
            if (expectedEntries > Form.DenseThreshold<T>(_end - _start) || (roomEntries > int.MaxValue && !Form.IsRow))
                return false;
            _output = Room is { IsDense: false } && Room.Count >= roomEntries
                ? Room.Retain()
                : Part<T>.Sparse(_pool, _start, _end, int.CreateSaturating(roomEntries), Form);
        }

        _written += _combiner.Merge(left, right, _output.Entries[_written..], Cpu.Best);
        return true;
    }

    /// <summary>The sum lies at the start of <paramref name="free"/>, which it shortens, unless it is a single operand.</summary>
    private Entries<T> MergeSubtree(int first, int end, scoped ref Entries<T> free)
    {
        if (end - first == 1)
            return _operands[first].Entries;
        Entries<T> room = free[..EntriesOf(first, end)];
        Entries<T> beyond = free[room.Length..];
        int middle = new RankTree(_operands.Length).Middle(first, end);
        Entries<T> left = MergeSubtree(first, middle, ref beyond);
        Entries<T> right = MergeSubtree(middle, end, ref beyond);
        int count = _combiner.Merge(left, right, room, Cpu.Best);
        free = free[count..];
        return room[..count];
    }

    private void CombineDenseTile(int tileEnd)
    {
        _output ??= Part<T>.DenseIn(Region, _pool, _start, _end);
        using PartList<T> tile = [];
        foreach (Operand operand in _operands)
            tile.Add(operand.Piece!.Slice(Position, tileEnd, operand.First, operand.Count));
        using Part<T> place = _output.Slice(Position, tileEnd);
        ManySum.OfSubtree(_combiner, tile, 0, tile.Count, _pool, place).Dispose();
    }

    /// <summary>An operand's current piece, and which of the values that it stores are in the current tile.</summary>
    private struct Operand
    {
        public Part<T>? Piece;
        public int First;
        public int Count;

        public readonly Entries<T> Entries => Piece!.Entries.Slice(First, Count);
    }
}
