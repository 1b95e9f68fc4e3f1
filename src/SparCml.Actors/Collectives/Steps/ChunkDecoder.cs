using System.Numerics;
using System.Runtime.CompilerServices;
using SparCml.Actors.Messages;
using SparCml.Kernels.Coding;
using SparCml.Kernels.Memory;
using SparCml.Kernels.Simd;
using SparCml.Kernels.Sums;

namespace SparCml.Actors.Collectives;

/// <summary>Turns a chunk from another rank back into a part, trusting nothing that it states.</summary>
internal static class ChunkDecoder
{
    /// <summary>The result is sparse if the chunk left out neutral values, even after a switch to dense.</summary>
    /// <exception cref="InvalidDataException">The chunk contradicts itself.</exception>
    public static Part<T> Decode<T>(PartStart start, Chunk chunk, BufferPool pool, EntryForm form = default)
        where T : unmanaged, INumber<T>
    {
        ChunkShape shape = chunk.Shape;
        CheckLengths<T>(chunk, form.Values);
        if (start is DenseSwitch && form.IsRow)
            throw new InvalidDataException("Rows never switch to dense.");
        int count = shape.Count * form.Values;
        bool isDense = start is DenseSwitch && shape.Coding == IndexCoding.All;
        Lease indices = isDense ? default : DecodeIndices(chunk, pool);
        Lease values = chunk switch
        {
            QuantizedBuckets buckets => Rounding.Unpack<T>(buckets.Form, buckets.Scales, buckets.Codes, count, pool),
            BFloat16Chunk halves => Rounding.Unpack<T>(PackedShape.Of16Bits(ValueKind.BFloat16), default, halves.Codes, count, pool),
            Float16Chunk halves => Rounding.Unpack<T>(PackedShape.Of16Bits(ValueKind.Half), default, halves.Codes, count, pool),
            _ => chunk.Buffers.Values.Retain(),
        };
        return new Part<T>(shape.Start, shape.End, isDense, indices, values, form: form);
    }

    /// <summary>Whether <see cref="DecodeInto"/> takes this chunk of a sparse part.</summary>
    public static bool DecodesInPlace(Chunk chunk) =>
        chunk is ValueChunk { Shape.Coding: IndexCoding.Pairs or IndexCoding.Gaps or IndexCoding.WholeGaps };

    /// <summary>Writes a chunk to the start of its place in a result.</summary>
    /// <returns>The number of entries written.</returns>
    public static int DecodeInto<T>(Chunk chunk, Entries<T> destination, BufferPool pool)
        where T : unmanaged
    {
        CheckLengths<T>(chunk, destination.ValuesOfEntry);
        Span<int> indices = destination.Indices[..chunk.Shape.Count];
        if (chunk.Shape.Coding == IndexCoding.Pairs)
            chunk.Indices.As<int>().CopyTo(indices);
        else
            GapCodec.Decode(chunk.Indices.Bytes, indices, pool, Cpu.Best);
        CheckRange(chunk.Shape, indices);
        chunk.Buffers.Values.As<T>().CopyTo(destination.Values);
        return indices.Length;
    }

    /// <summary>Ties the count to the bytes that really arrived, before anything is sized by it.</summary>
    private static void CheckLengths<T>(Chunk chunk, int valuesOfEntry)
    {
        ChunkShape shape = chunk.Shape;
        if (shape.Start < 0 || shape.End < shape.Start || shape.Count < 0 || shape.Count > shape.Width)
            throw new InvalidDataException($"A chunk states {shape.Count} entries from coordinate {shape.Start} to {shape.End}.");
        long values = (long)shape.Count * valuesOfEntry;
        if (values > int.MaxValue || !HasItsValues<T>(chunk, (int)values))
            throw new InvalidDataException($"A chunk's bytes do not make the {values} values that it states.");
        bool hasItsIndices = shape.Coding switch
        {
            IndexCoding.All => shape.Count == shape.Width && chunk.Indices.LengthBytes == 0,
            IndexCoding.Pairs => chunk.Indices.LengthBytes == (long)shape.Count * sizeof(int),
            _ => shape.Coding is IndexCoding.Gaps or IndexCoding.WholeGaps or IndexCoding.Bitmap,
        };
        if (!hasItsIndices)
            throw new InvalidDataException($"A chunk's bytes do not make the {shape.Count} indices that it states.");
    }

    private static bool HasItsValues<T>(Chunk chunk, int count) => chunk switch
    {
        ValueChunk exact => exact.Values.LengthBytes == (long)count * Unsafe.SizeOf<T>(),
        BFloat16Chunk or Float16Chunk => typeof(T) == typeof(float) && chunk.Buffers.Values.LengthBytes == (long)count * sizeof(ushort),
        QuantizedBuckets { Form: { IsQuantized: true, IsValid: true } form } buckets =>
            Rounding.Supports<T>(form.Bits)
            && buckets.Codes.LengthBytes == form.CodeBytes(count)
            && buckets.Scales.LengthBytes == form.ScaleCount(count) * Unsafe.SizeOf<T>(),
        _ => false,
    };

    private static Lease DecodeIndices(Chunk chunk, BufferPool pool)
    {
        (int start, int end, int count, IndexCoding coding) = chunk.Shape;
        using Lease room = coding == IndexCoding.Pairs ? chunk.Indices.Retain() : pool.Rent<int>(count + LaneMemory.Slack);
        Span<int> indices = room.As<int>()[..count];
        if (coding == IndexCoding.All)
            Layout.Number(indices, start);
        else if (coding == IndexCoding.Bitmap)
            BitmapCodec.Decode(chunk.Indices.Bytes, start, end - start, count, room.As<int>(), Cpu.Best);
        else if (coding != IndexCoding.Pairs)
            GapCodec.Decode(chunk.Indices.Bytes, indices, pool, Cpu.Best);
        CheckRange(chunk.Shape, indices);
        return room.Retain<int>(0, count);
    }

    /// <summary>Every coding but that of pairs can give only rising indices.</summary>
    private static void CheckRange(ChunkShape shape, ReadOnlySpan<int> indices)
    {
        bool areValid = shape.Coding == IndexCoding.Pairs
            ? SortedIndices.AreValid(indices, shape.Start, shape.End, Cpu.Best)
            : indices.IsEmpty || (indices[0] >= shape.Start && indices[^1] < shape.End);
        if (!areValid)
            throw new InvalidDataException($"A chunk's indices do not rise from {shape.Start} to {shape.End}.");
    }
}
