using System.Runtime.CompilerServices;

namespace SparCml.Kernels.Memory;

/// <summary>One owner's claim on a range of a <see cref="Block"/>. The owner disposes it exactly once; the default is empty.</summary>
internal readonly struct Lease : IDisposable
{
    private readonly Block? _block;
    private readonly long _offsetBytes;

    /// <summary>The first lease of a block.</summary>
    public Lease(Block block, long lengthBytes)
    {
        Invariants.Assert(lengthBytes <= block.CapacityBytes, "a lease lies within its block.");
        block.Claim();
        _block = block;
        LengthBytes = lengthBytes;
    }

    private Lease(Block block, long offsetBytes, long lengthBytes)
    {
        block.Retain();
        _block = block;
        _offsetBytes = offsetBytes;
        LengthBytes = lengthBytes;
    }

    public long LengthBytes { get; }

    public bool IsExclusive => _block is { IsExclusive: true };

    public bool IsBorrowed => _block is { IsBorrowed: true };

    /// <inheritdoc cref="Block.Hold"/>
    public ISharedHold? Hold => _block?.Hold;

    /// <summary>Where it begins in its block.</summary>
    public long OffsetBytes => _offsetBytes;

    public Span<byte> Bytes => As<byte>();

    /// <summary>Pins a caller's memory without copying it.</summary>
    public static Lease Borrow<T>(ReadOnlyMemory<T> memory)
        where T : unmanaged
    {
        long lengthBytes = (long)memory.Length * Unsafe.SizeOf<T>();
        return new Lease(new Block(memory.Pin(), lengthBytes), lengthBytes);
    }

    public Span<T> As<T>()
        where T : unmanaged =>
        _block is null ? default : _block.Span<T>(_offsetBytes, checked((int)(LengthBytes / Unsafe.SizeOf<T>())));

    /// <summary>A second claim on the same bytes, for another owner.</summary>
    public Lease Retain() => Retain<byte>(0, LengthBytes);

    /// <summary>A second claim on <paramref name="count"/> elements from <paramref name="first"/>, for another owner.</summary>
    public Lease Retain<T>(long first, long count)
        where T : unmanaged
    {
        int size = Unsafe.SizeOf<T>();
        if (first < 0 || count < 0 || (first + count) * size > LengthBytes)
            throw new ArgumentOutOfRangeException(nameof(count), "The range lies outside the buffer.");
        return count == 0 ? default : new Lease(_block!, _offsetBytes + (first * size), count * size);
    }

    /// <summary>The same bytes in a buffer of their own.</summary>
    public Lease Copy(BufferPool pool)
    {
        Lease copy = pool.Rent<byte>(LengthBytes);
        Bytes.CopyTo(copy.Bytes);
        return copy;
    }

    /// <summary>
    /// A claim on the same bytes that may outlive their lender: a copy if they are borrowed, and otherwise a second claim.
    /// </summary>
    public Lease RetainOrCopy(BufferPool pool) => IsBorrowed ? Copy(pool) : Retain();

    /// <summary>A claim on the same bytes within a region: a copy, unless they lie there already.</summary>
    /// <remarks>If the region is short, it is what <see cref="RetainOrCopy"/> gives.</remarks>
    public Lease RetainOrCopyInto(IRegion region, BufferPool pool)
    {
        if (LengthBytes == 0 || region.Holds(this) || !region.TryRent(LengthBytes, out Lease copy))
            return RetainOrCopy(pool);
        Bytes.CopyTo(copy.Bytes);
        return copy;
    }

    public void Dispose() => _block?.Release();
}
