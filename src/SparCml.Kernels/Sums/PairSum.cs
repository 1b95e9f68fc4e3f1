using System.Runtime.CompilerServices;
using SparCml.Kernels.Memory;
using SparCml.Kernels.Simd;

namespace SparCml.Kernels.Sums;

/// <summary>Combines a part that is at hand with one that comes piece by piece, in steps of bounded work.</summary>
internal sealed class PairSum<T> : IDisposable
    where T : unmanaged
{
    // A dense tile stays in the cache between being filled and being scattered into.
    private const int TileCoordinates = 1 << 12;
    private const int StepEntries = 1 << 18;

    private readonly Combiner<T> _combiner;
    private readonly Part<T> _held;
    private readonly bool _heldIsLeft;
    private readonly Part<T> _output;
    private int _written;

    /// <summary>Borrows <paramref name="held"/>, and takes over <paramref name="output"/>, which may be the same dense memory.</summary>
    public PairSum(Combiner<T> combiner, Part<T> held, bool heldIsLeft, Part<T> output)
    {
        _combiner = combiner;
        _held = held;
        _heldIsLeft = heldIsLeft;
        _output = output;
        Position = held.Start;
    }

    /// <summary>The first coordinate that is not combined yet.</summary>
    public int Position { get; private set; }

    public bool IsDense => _output.IsDense;

    /// <summary>The paper's rule: the sum of the two counts stands in for the size of their union, which costs a merge to learn.</summary>
    public static bool TurnsDense(Part<T> held, long otherCount) =>
        held.IsDense || held.Count + otherCount > held.Form.DenseThreshold<T>(held.Width);

    /// <summary>Room for a sum: the held part itself if it is dense and nothing else refers to it.</summary>
    public static Part<T> NewOutput(Part<T> held, long otherCount, BufferPool pool) =>
        !TurnsDense(held, otherCount) ? Part<T>.Sparse(pool, held.Start, held.End, int.CreateSaturating(held.Count + otherCount), held.Form)
        : held is { IsDense: true, IsExclusive: true } ? held.Retain()
        : Part<T>.Dense(pool, held.Start, held.End);

    /// <summary>Combines two whole parts at once, into an output that it takes over.</summary>
    public static Part<T> Of(Combiner<T> combiner, Part<T> left, Part<T> right, Part<T> output)
    {
        using var sum = new PairSum<T>(combiner, left, heldIsLeft: true, output);
        while (sum.Position < right.End)
            sum.Advance(right);
        return sum.Result();
    }

    /// <summary>Combines some more of <paramref name="piece"/>, which covers <see cref="Position"/>.</summary>
    /// <returns>How many values it read or wrote.</returns>
    public int Advance(Part<T> piece)
    {
        Part<T> left = _heldIsLeft ? _held : piece;
        Part<T> right = _heldIsLeft ? piece : _held;
        int start = Position;
        if (_output.IsDense)
        {
            int end = (int)Math.Min(piece.End, (long)start + StepEntries);
            CombineDense(left, right, start, end - start);
            Position = end;
            return end - start;
        }

        Entries<T> a = left.Entries[left.CountBelow(start)..];
        Entries<T> b = right.Entries[right.CountBelow(start)..];
        Position = Math.Min(piece.End, Math.Min(StepEnd(a), StepEnd(b)));
        a = a[..a.CountBelow(Position)];
        b = b[..b.CountBelow(Position)];
        _written += _combiner.Merge(a, b, _output.Entries[_written..], Cpu.Best);
        return a.Values.Length + b.Values.Length;
    }

    /// <summary>The finished sum, which the caller owns.</summary>
    public Part<T> Result() => _output.IsDense ? _output.Retain() : _output.Take(_written);

    public void Dispose() => _output.Dispose();

    private int StepEnd(Entries<T> entries)
    {
        int count = _held.Form.EntriesWith(StepEntries);
        return entries.Length > count ? entries.Indices[count] : int.MaxValue;
    }

    private static Span<T> Tile(Part<T> dense, int start, int length) => dense.Values.Slice(start - dense.Start, length);

    private void CombineDense(Part<T> left, Part<T> right, int start, int length)
    {
        Span<T> output = Tile(_output, start, length);
        bool streams = DenseLoop.Streams<T>(_output.Width) && !(_held.IsDense && output.Overlaps(_held.Values));
        if (left.IsDense && right.IsDense)
        {
            _combiner.Combine(Tile(left, start, length), Tile(right, start, length), output, streams);
            return;
        }

        // The vector path starts where a cache line does.
        int first = Math.Min(length, DenseLoop.ValuesBeforeLine<T>(output));
        int end = first;
        if (!left.IsDense && !right.IsDense)
        {
            Entries<T> a = Layout.Within(left, start + first, length - first);
            Entries<T> b = Layout.Within(right, start + first, length - first);
            end += _combiner.MergeToDense(a, b, start + first, output[first..], streams, Cpu.Best);
        }

        CombineTiles(left, right, start, first, streams: false);
        CombineTiles(left, right, start + end, length - end, streams);
    }

    [SkipLocalsInit]
    private void CombineTiles(Part<T> left, Part<T> right, int start, int length, bool streams)
    {
        Part<T> ground = right.IsDense ? right : left;
        Part<T> sparse = right.IsDense ? left : right;
        Entries<T> under = ground.IsDense ? default : Layout.Within(ground, start, length);
        Entries<T> over = Layout.Within(sparse, start, length);
        Span<T> scratch = stackalloc T[TileCoordinates];
        for (int end = start + length, count; start < end; start += count)
        {
            count = Math.Min(TileCoordinates, end - start);
            Span<T> tile = streams ? scratch[..count] : Tile(_output, start, count);
            if (ground.IsDense)
                Tile(ground, start, count).CopyTo(tile);
            else
                under = under[Layout.Spread(under, start, tile, _combiner.Neutral)..];
            over = over[_combiner.Scatter(over, tile, start, sparseIsLeft: right.IsDense)..];
            if (streams)
                DenseLoop.Stream<T>(tile, Tile(_output, start, count), Cpu.Best);
        }
    }
}
