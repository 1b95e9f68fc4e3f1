using SparCml.Kernels.Coding;
using SparCml.Kernels.Memory;

namespace SparCml.Actors.Messages;

/// <summary>The types of <see cref="Content"/>. The numbers go on the wire.</summary>
internal enum ContentKind : byte
{
    SparseStart = 0,
    DenseSwitch = 1,
    ValueChunk = 2,
    BFloat16Chunk = 3,
    QuantizedBuckets = 4,
    ByteChunk = 5,
    SharedPart = 6,
    Float16Chunk = 7,
}

/// <summary>The buffers of one <see cref="Content"/>, in their order on the wire. Any may be empty.</summary>
internal readonly record struct ContentBuffers(Lease Values, Lease Scales = default, Lease Indices = default);

/// <summary>One item of a <see cref="DataMessage"/>. It owns its buffers, and its holder disposes it exactly once.</summary>
/// <remarks>
/// A part of a vector travels as a <see cref="PartStart"/>, and then as one or more chunks that cover its range in order.
/// </remarks>
internal abstract record Content : IDisposable
{
    public virtual ContentBuffers Buffers => default;

    /// <summary>The bytes that a link has to carry for it.</summary>
    public virtual int PayloadBytes
    {
        get
        {
            (Lease values, Lease scales, Lease indices) = Buffers;
            return (int)(values.LengthBytes + scales.LengthBytes + indices.LengthBytes);
        }
    }

    /// <summary>The same for another owner, with a copy of whatever lies in a caller's memory.</summary>
    public Content RetainOrCopy(BufferPool pool)
    {
        (Lease values, Lease scales, Lease indices) = Buffers;
        return With(new(values.RetainOrCopy(pool), scales.Retain(), indices.Retain()));
    }

    /// <summary>The same for another owner, with its buffers in a region as far as that has room, and none in a caller's memory.</summary>
    public Content RetainOrCopyInto(IRegion region, BufferPool pool)
    {
        (Lease values, Lease scales, Lease indices) = Buffers;
        return With(new(
            values.RetainOrCopyInto(region, pool), scales.RetainOrCopyInto(region, pool), indices.RetainOrCopyInto(region, pool)));
    }

    /// <summary>The same for another owner.</summary>
    public Content Retain()
    {
        (Lease values, Lease scales, Lease indices) = Buffers;
        return With(new(values.Retain(), scales.Retain(), indices.Retain()));
    }

    public void Dispose()
    {
        (Lease values, Lease scales, Lease indices) = Buffers;
        values.Dispose();
        scales.Dispose();
        indices.Dispose();
    }

    protected virtual Content With(ContentBuffers buffers) => this;
}

/// <summary>What the receiver of a message without contents is handed: that it came is all that it says.</summary>
internal sealed record Signal : Content
{
    public static Signal Instance { get; } = new();
}

/// <summary>Announces a part from <paramref name="Start"/> up to <paramref name="End"/>, and in which form its sender holds it.</summary>
internal abstract record PartStart(int Start, int End) : Content
{
    /// <summary>The values that the sender stores, from which the receiver decides the form and the size of its sum.</summary>
    public abstract int StoredValues { get; }
}

/// <summary>The part is sparse, and has so many entries.</summary>
internal sealed record SparseStart(int Start, int End, int EntryCount) : PartStart(Start, End)
{
    public override int StoredValues => EntryCount;
}

/// <summary>
/// The sender has decided that the part is dense, so the receiver makes its sum dense too. The chunks cannot tell it that: they may leave
/// out the neutral values, and then look like sparse ones.
/// </summary>
internal sealed record DenseSwitch(int Start, int End) : PartStart(Start, End)
{
    /// <summary>Whether a sender that began the call with sparse data sends dense data for the first time. It does not travel.</summary>
    public bool IsSendersFirst { get; init; }

    public override int StoredValues => End - Start;
}

/// <summary>Which coordinates a chunk covers.</summary>
/// <param name="Start">The first.</param>
/// <param name="End">The one after the last.</param>
/// <param name="Count">How many of them have a value, or a row, in the chunk.</param>
/// <param name="Coding">The form of their indices.</param>
internal readonly record struct ChunkShape(int Start, int End, int Count, IndexCoding Coding)
{
    public int Width => End - Start;
}

/// <summary>A run of a part's entries, small enough to be summed while it is in the cache.</summary>
internal abstract record Chunk(ChunkShape Shape, Lease Indices) : Content;

/// <summary>Values exactly as they lie in memory.</summary>
internal sealed record ValueChunk(ChunkShape Shape, Lease Indices, Lease Values) : Chunk(Shape, Indices)
{
    public override ContentBuffers Buffers => new(Values, Indices: Indices);

    protected override Content With(ContentBuffers buffers) => new ValueChunk(Shape, buffers.Indices, buffers.Values);
}

/// <summary>The upper halves of floats.</summary>
internal sealed record BFloat16Chunk(ChunkShape Shape, Lease Indices, Lease Codes) : Chunk(Shape, Indices)
{
    public override ContentBuffers Buffers => new(Codes, Indices: Indices);

    protected override Content With(ContentBuffers buffers) => new BFloat16Chunk(Shape, buffers.Indices, buffers.Values);
}

/// <summary>Floats in IEEE's half precision.</summary>
internal sealed record Float16Chunk(ChunkShape Shape, Lease Indices, Lease Codes) : Chunk(Shape, Indices)
{
    public override ContentBuffers Buffers => new(Codes, Indices: Indices);

    protected override Content With(ContentBuffers buffers) => new Float16Chunk(Shape, buffers.Indices, buffers.Values);
}

/// <summary>Values as QSGD buckets, with all that it takes to decode them.</summary>
/// <param name="Shape">The coordinates.</param>
/// <param name="Indices">Their indices.</param>
/// <param name="Form">The bits of a code, the size of a bucket, and where in its bucket the first value lies.</param>
/// <param name="Scales">One for each bucket.</param>
/// <param name="Codes">One for each value.</param>
internal sealed record QuantizedBuckets(ChunkShape Shape, Lease Indices, PackedShape Form, Lease Scales, Lease Codes)
    : Chunk(Shape, Indices)
{
    public override ContentBuffers Buffers => new(Codes, Scales, Indices);

    protected override Content With(ContentBuffers buffers) =>
        new QuantizedBuckets(Shape, buffers.Indices, Form, buffers.Scales, buffers.Values);
}

/// <summary>
/// Says where a part lies in its sender's region, so that the receiver holds that very memory. It passes only between ranks that share
/// memory, and nothing of it is ever copied.
/// </summary>
/// <param name="Start">The part's first coordinate.</param>
/// <param name="End">The one after its last.</param>
/// <param name="IsDense">Whether it has a value for each of them.</param>
/// <param name="Indices">Empty if it is dense.</param>
/// <param name="Values">Exactly as they lie in memory.</param>
internal sealed record SharedPart(int Start, int End, bool IsDense, Lease Indices, Lease Values) : Content
{
    public override ContentBuffers Buffers => new(Values, Indices: Indices);

    public override int PayloadBytes => 0;

    protected override Content With(ContentBuffers buffers) => new SharedPart(Start, End, IsDense, buffers.Indices, buffers.Values);
}

/// <summary>The next bytes of a block that is moved and never summed, which is <paramref name="BlockBytes"/> long in all.</summary>
internal sealed record ByteChunk(long BlockBytes, Lease Bytes) : Content
{
    public override ContentBuffers Buffers => new(Bytes);

    protected override Content With(ContentBuffers buffers) => new ByteChunk(BlockBytes, buffers.Values);
}
