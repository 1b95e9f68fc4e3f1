using System.Numerics;
using System.Runtime.CompilerServices;
using SparCml.Kernels.Coding;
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
    // A dense sum over at least this share of the whole is worth writing straight into the result.
    private const int CanvasShare = 4;

    private readonly List<(int Start, int End)> _ranges = [];
    private readonly PartList<T> _held = [];
    private Part<T>? _canvas;
    private long _stored;

    /// <summary>Whether the ranges may leave gaps, which are then absent.</summary>
    public bool AllowsGaps { get; init; }

    private bool IsDense => isSurelyDense || _stored > Part<T>.DenseThreshold(end - start);

    private Part<T> Canvas => _canvas ??= Part<T>.Dense(call.Context.Pool, start, end);

    /// <summary>Dense room for a range's sum in the result itself, or null if the result may well stay sparse.</summary>
    public Part<T>? Room(int from, int to) =>
        _canvas is not null || isSurelyDense || (long)(to - from) * CanvasShare >= end - start ? Canvas.Slice(from, to) : null;

    /// <summary>Borrows a chunk.</summary>
    public async Routine AddAsync(Chunk chunk)
    {
        using Part<T> part = ChunkDecoder.Decode<T>(chunk, call.Context.Pool);
        await call.WorkedAsync(WorkCosts.Code(chunk.Shape));
        await AddAsync(part, chunk.Shape.IsDense);
    }

    /// <summary>Borrows a part, which counts as dense if it was before its neutral values were left out.</summary>
    public async Routine AddAsync(Part<T> part, bool wasDense = false)
    {
        if (part.Start < start || part.End > end)
            throw new InvalidDataException($"A part covers {part.Start} to {part.End}, outside {start} to {end}.");
        _ranges.Add((part.Start, part.End));
        _held.Add(part.Share());
        _stored += wasDense ? part.Width : part.Count;
        if (!IsDense || IsWhole)
            return;
        foreach (Part<T> held in _held)
            await SpreadAsync(held);
        _held.Dispose();
    }

    /// <summary>The result, which the caller owns.</summary>
    public async Routine<Part<T>> FinishAsync()
    {
        _ranges.Sort();
        int covered = start;
        foreach ((int from, int to) in _ranges.Where(range => range.End > range.Start).Append((end, end)))
        {
            if (from < covered || (from > covered && !AllowsGaps))
                throw new InvalidDataException($"The parts overlap or leave a gap at coordinate {covered}.");
            if (from > covered && IsDense)
                await SpreadAsync(Part<T>.Empty(covered, from));
            covered = to;
        }

        return IsWhole ? _held[0].Share() : IsDense ? Canvas.Share() : await ConcatenateAsync();
    }

    public void Dispose()
    {
        _held.Dispose();
        _canvas?.Dispose();
    }

    /// <summary>Whether one part is the result as it stands.</summary>
    private bool IsWhole => _held is [var only] && only.Width == end - start && only.IsDense == IsDense && end > start;

    private async Routine SpreadAsync(Part<T> part)
    {
        const int StepCoordinates = 1 << 20;
        if (part.IsDense && part.Values.Overlaps(Canvas.Values))
            return;
        for (int from = part.Start, length; from < part.End; from += length)
        {
            length = Math.Min(StepCoordinates, part.End - from);
            if (part.IsDense && DenseLoop.Streams<T>(end - start))
                DenseLoop.Stream<T>(part.Values.Slice(from - part.Start, length), Canvas.Values[(from - start)..], Cpu.Best);
            else
                Layout.Spread(part, from, Canvas.Values.Slice(from - start, length), neutral);
            double scattered = part.IsDense ? 0 : (double)part.Count * length / part.Width;
            await call.WorkedAsync(WorkCosts.Copy(length * Unsafe.SizeOf<T>()) + WorkCosts.Scatter(scattered));
        }
    }

    private async Routine<Part<T>> ConcatenateAsync()
    {
        _held.Sort((a, b) => a.Start.CompareTo(b.Start));
        using var whole = Part<T>.Sparse(call.Context.Pool, start, end, (int)_stored);
        int written = 0;
        foreach (Part<T> part in _held)
        {
            written += part.IsDense
                ? Layout.Extract(part.Values, part.Start, neutral, whole.Entries[written..], Cpu.Best)
                : part.Entries.CopyTo(whole.Entries[written..]);
            await call.WorkedAsync(WorkCosts.Copy((double)part.Count * (Unsafe.SizeOf<T>() + sizeof(int))));
        }

        return whole.Take(written);
    }
}
