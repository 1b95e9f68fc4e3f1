using System.Numerics;
using SparCml.Actors.Messages;
using SparCml.Kernels.Simd;
using SparCml.Kernels.Sums;

namespace SparCml.Actors.Collectives;

/// <summary>Concatenates disjoint ranges that come in any order, turning dense once their entries pass the threshold.</summary>
/// <remarks>
/// Whether the result is dense depends on the ranges alone, not on their order or coding, so it is the same on every rank.
/// </remarks>
internal sealed class Assembler<T>(Call call, T neutral, int start, int end, bool isSurelyDense = false) : IDisposable
    where T : unmanaged, INumber<T>
{
    private readonly List<(int Start, int End)> _ranges = [];
    private readonly PartList<T> _held = [];
    private readonly List<CodedChunk> _coded = [];
    private Part<T>? _denseResult;
    private long _stored;

    /// <summary>Whether the ranges may leave gaps, which are then absent.</summary>
    public bool AllowsGaps { get; init; }

    private bool IsDense => isSurelyDense || _stored > call.Form.DenseThreshold<T>(end - start);

    private Part<T> DenseResult => _denseResult ??= Part<T>.Dense(call.Context.Pool, start, end);

    /// <summary>Dense room for a range's sum in the result itself, or null if the result may well stay sparse.</summary>
    public Part<T>? TryReserveDense(int from, int to) =>
        _denseResult is not null || isSurelyDense || IsLargeShare(to - from) ? DenseResult.Slice(from, to) : null;

    /// <summary>
    /// Counts a part whose chunks will follow. After a switch to dense all its coordinates count, whatever the chunks leave out.
    /// </summary>
    public void Expect(PartStart part) => Cover(part.Start, part.End, part.StoredValues);

    /// <summary>Borrows a chunk of a part that it has been told to expect.</summary>
    public async Routine AddAsync(PartStart part, Chunk chunk)
    {
        // A sparse chunk's place is known only once all have come. Until then it stays coded, and is then written just once.
        if (!IsDense && part is SparseStart && ChunkDecoder.DecodesInPlace(chunk) && chunk.Shape.Width < end - start)
            _coded.Add(new CodedChunk(part, (Chunk)chunk.Retain(), call.LastRead));
        else
            await HoldAsync(part, chunk);
        await SpreadIfDenseAsync();
    }

    /// <summary>Borrows a part.</summary>
    public async Routine AddAsync(Part<T> part)
    {
        Cover(part.Start, part.End, part.Count);
        _held.Add(part.Retain());
        await SpreadIfDenseAsync();
    }

    /// <summary>The result, which the caller owns.</summary>
    public async Routine<Part<T>> FinishAsync()
    {
        _ranges.Sort();
        int covered = start;
        _ranges.Add((end, end));
        foreach ((int from, int to) in _ranges)
        {
            if (from < covered || (from > covered && !AllowsGaps))
                throw new InvalidDataException($"The parts overlap or leave a gap at coordinate {covered}.");
            if (from > covered && IsDense)
                await SpreadAsync(Part<T>.Empty(covered, from));
            covered = to;
        }

        return IsWhole ? _held[0].Retain() : IsDense ? DenseResult.Retain() : await ConcatenateAsync();
    }

    public void Dispose()
    {
        _held.Dispose();
        DropCoded();
        _denseResult?.Dispose();
    }

    /// <summary>A dense sum over at least a quarter of the whole is worth writing straight into the result.</summary>
    private bool IsLargeShare(int length) => 4L * length >= end - start;

    /// <summary>Whether one part is the result as it stands.</summary>
    private bool IsWhole => _held is [var only] && only.Width == end - start && only.IsDense == IsDense && end > start;

    private void Cover(int from, int to, int storedValues)
    {
        if (from < start || to > end)
            throw new InvalidDataException($"A part covers {from} to {to}, outside {start} to {end}.");
        if (to > from)
            _ranges.Add((from, to));
        _stored += storedValues;
    }

    private async Routine HoldAsync(PartStart part, Chunk chunk)
    {
        _held.Add(ChunkDecoder.Decode<T>(part, chunk, call.Context.Pool, call.Form));
        await call.WorkedAsync(WorkCosts.Code(chunk.Shape, part is DenseSwitch));
    }

    private void DropCoded()
    {
        _coded.ForEach(coded => coded.Chunk.Dispose());
        _coded.Clear();
    }

    private async Routine SpreadIfDenseAsync()
    {
        if (!IsDense || IsWhole)
            return;
        foreach (CodedChunk coded in _coded)
        {
            call.LastRead = coded.Sender;
            await HoldAsync(coded.Part, coded.Chunk);
        }

        DropCoded();
        foreach (Part<T> held in _held)
            await SpreadAsync(held);
        _held.Dispose();
    }

    private async Routine SpreadAsync(Part<T> part)
    {
        if (!part.IsDense || !part.Values.Overlaps(DenseResult.Values))
            await Placing.SpreadAsync(call, part, DenseResult, neutral, DenseLoop.Streams<T>(end - start));
    }

    /// <summary>Writes the decoded parts and the chunks that are still coded, in the order of their ranges.</summary>
    private async Routine<Part<T>> ConcatenateAsync()
    {
        _held.Sort((a, b) => a.Start.CompareTo(b.Start));
        _coded.Sort((a, b) => a.Chunk.Shape.Start.CompareTo(b.Chunk.Shape.Start));
        using var whole = Part<T>.Sparse(call.Context.Pool, start, end, (int)_stored, call.Form);
        int written = 0;
        int nextPart = 0;
        int nextChunk = 0;
        while (nextPart < _held.Count || nextChunk < _coded.Count)
        {
            bool partComesFirst =
                nextChunk == _coded.Count || (nextPart < _held.Count && _held[nextPart].Start < _coded[nextChunk].Chunk.Shape.Start);
            int count;
            if (partComesFirst)
            {
                count = Write(_held[nextPart++], whole.Entries[written..]);
            }
            else
            {
                CodedChunk coded = _coded[nextChunk++];
                call.LastRead = coded.Sender;
                count = ChunkDecoder.DecodeInto(coded.Chunk, whole.Entries[written..], call.Context.Pool);
                await call.WorkedAsync(WorkCosts.Code(coded.Chunk.Shape, isOfDensePart: false));
            }

            written += count;
            await call.WorkedAsync(WorkCosts.Copy(count * (call.Form.ValueBytes<T>() + sizeof(int))));
        }

        return whole.Take(written);
    }

    private int Write(Part<T> part, Entries<T> destination) =>
        part.IsDense ? Layout.Extract(part.Values, part.Start, neutral, destination, Cpu.Best) : part.Entries.CopyTo(destination);

    /// <summary>A chunk that waits to be decoded, and the peer to name if it then turns out bad.</summary>
    private readonly record struct CodedChunk(PartStart Part, Chunk Chunk, PeerLink? Sender);
}
