using SparCml.Kernels.Memory;

namespace SparCml.Actors.Messages;

/// <summary>Hands out a frame's buffers in their order on the wire: cut from one payload, or as they lie in shared memory.</summary>
internal ref struct PayloadCursor
{
    private readonly Lease _payload;
    private ReadOnlySpan<Lease> _shared;
    private long _takenBytes;

    /// <summary>Borrows the bytes that followed a header.</summary>
    public PayloadCursor(Lease payload) => _payload = payload;

    /// <summary>Borrows the buffers that a table listed, none of which is empty.</summary>
    public PayloadCursor(ReadOnlySpan<Lease> shared)
    {
        _shared = shared;
        IsInSharedMemory = true;
    }

    public bool IsInSharedMemory { get; }

    public readonly bool IsAtEnd => _shared.IsEmpty && _takenBytes == _payload.LengthBytes;

    /// <summary>The buffers of the next content, which the caller owns. All are checked before any is retained, so none can leak.</summary>
    /// <exception cref="InvalidDataException">The frame has no such buffers.</exception>
    public ContentBuffers Take(long valueBytes, long scaleBytes = 0, long indexBytes = 0)
    {
        if (!Has([valueBytes, scaleBytes, indexBytes]))
            throw new InvalidDataException("A message's chunks are longer than its payload.");
        return new ContentBuffers(Next(valueBytes), Next(scaleBytes), Next(indexBytes));
    }

    private readonly bool Has(scoped ReadOnlySpan<long> lengths)
    {
        long leftBytes = _payload.LengthBytes - _takenBytes;
        int next = 0;
        foreach (long lengthBytes in lengths)
        {
            if (lengthBytes == 0)
                continue;
            bool isThere = IsInSharedMemory
                ? next < _shared.Length && _shared[next++].LengthBytes == lengthBytes
                : lengthBytes > 0 && lengthBytes <= leftBytes;
            if (!isThere)
                return false;
            leftBytes -= lengthBytes;
        }

        return true;
    }

    private Lease Next(long lengthBytes)
    {
        if (lengthBytes == 0)
            return default;
        Lease buffer = IsInSharedMemory ? _shared[0].Retain() : _payload.Retain<byte>(_takenBytes, lengthBytes);
        if (IsInSharedMemory)
            _shared = _shared[1..];
        else
            _takenBytes += lengthBytes;
        return buffer;
    }
}
