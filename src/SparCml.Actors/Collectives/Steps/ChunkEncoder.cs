using System.Numerics;
using System.Runtime.CompilerServices;
using SparCml.Actors.Messages;
using SparCml.Kernels.Coding;
using SparCml.Kernels.Memory;
using SparCml.Kernels.Simd;
using SparCml.Kernels.Sums;

namespace SparCml.Actors.Collectives;

/// <summary>Cuts parts into chunks and codes each in the form that is cheapest on a link. Values are retained, never copied.</summary>
/// <param name="pool">Where coded indices live.</param>
/// <param name="neutral">The value that a dense part need not send.</param>
/// <param name="secondsPerByte">The link's cost; at 0 nothing is coded.</param>
internal readonly struct ChunkEncoder<T>(BufferPool pool, T neutral, double secondsPerByte)
    where T : unmanaged, INumber<T>
{
    private const int Samples = 64;

    /// <summary>Values in a chunk: few enough that it is still in the cache when it is summed.</summary>
    public static int ChunkValues => (256 << 10) / Unsafe.SizeOf<T>();

    /// <summary>The chunk that begins at <paramref name="start"/>, where the one before it ended.</summary>
    public Chunk Next(Part<T> part, int start)
    {
        int first = part.CountBelow(start);
        int count = Math.Min(part.Form.EntriesWith(ChunkValues), part.Count - first);
        int end = first + count < part.Count ? part.IndexAt(first + count) : part.End;
        using Part<T> piece = part.Slice(start, end, first, count);
        if (!piece.IsDense || piece.Packed is { Shape.IsQuantized: true } || !ThinningPays(piece))
            return Encode(piece, CodingChoice.Cheapest(count, piece.Width, secondsPerByte).Coding);
        using Part<T> present = Layout.ToSparse(piece, neutral, pool);
        // Values that had a 16-bit form get the same one again.
        using Part<T> thinned = Rounding.Apply(present, piece.Packed?.Shape ?? default, seed: 0, pool);
        return Encode(thinned, CodingChoice.Cheapest(thinned.Count, piece.Width, secondsPerByte).Coding);
    }

    /// <summary>Codes a piece of a part in a given way.</summary>
    public Chunk Encode(Part<T> piece, IndexCoding coding)
    {
        Lease indices = coding switch
        {
            IndexCoding.Pairs => piece.RetainIndices(),
            IndexCoding.Gaps => GapCodec.Encode(piece.Indices, pool, Cpu.Best),
            IndexCoding.WholeGaps => GapCodec.EncodeWhole(piece.Indices, pool, Cpu.Best),
            IndexCoding.Bitmap => BitmapCodec.Encode(piece.Indices, piece.Start, piece.Width, pool),
            _ => default,
        };
        var shape = new ChunkShape(piece.Start, piece.End, piece.Count, coding);
        return piece.Packed switch
        {
            null => new ValueChunk(shape, indices, piece.RetainValues()),
            { Shape.IsQuantized: true } packed =>
                new QuantizedBuckets(shape, indices, packed.Shape, packed.Scales.Retain(), packed.Codes.Retain()),
            { Shape.IsFloat16: true } packed => new Float16Chunk(shape, indices, packed.Codes.Retain()),
            { } packed => new BFloat16Chunk(shape, indices, packed.Codes.Retain()),
        };
    }

    private bool ThinningPays(Part<T> dense)
    {
        ReadOnlySpan<T> values = dense.Values;
        int valueBytes = dense.Packed is null ? Unsafe.SizeOf<T>() : sizeof(ushort);
        if (values.Length < Samples || !CodingChoice.ThinningPays(0, values.Length, valueBytes, secondsPerByte))
            return false;
        int present = 0;
        // Multiples of the golden ratio spread evenly and fall in step with no regular pattern.
        for (uint sample = 0; sample < Samples; sample++)
            present += values[(int)((ulong)(sample * 0x9E3779B9u) * (ulong)values.Length >> 32)].Equals(neutral) ? 0 : 1;
        return CodingChoice.ThinningPays((double)values.Length * present / Samples, values.Length, valueBytes, secondsPerByte);
    }
}
