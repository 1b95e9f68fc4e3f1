namespace SparCml.Actors.Transports;

/// <summary>A ring of bytes in shared memory, with one writer and one reader. Each counter has its own cache lines.</summary>
internal readonly unsafe struct SharedRing(byte* memory, int capacityBytes)
{
    public const int HeaderBytes = 4096;

    public bool IsEmpty => Filled() == 0;

    public bool IsFull => Filled() == capacityBytes;

    /// <summary>Set by the reader before it sleeps, and cleared by whoever wakes it.</summary>
    public ref int ReaderSleeps => ref *(int*)(memory + 256);

    /// <summary>Set by the writer before it sleeps on a full ring.</summary>
    public ref int WriterSleeps => ref *(int*)(memory + 384);

    /// <summary>Set by the reader once it has mapped the writer's region.</summary>
    public ref int ReaderMapsRegion => ref *(int*)(memory + 512);

    /// <summary>The bytes of all the payloads in the writer's region whose frames the reader has read.</summary>
    public ref long TakenRegionBytes => ref *(long*)(memory + 640);

    private ref long Written => ref *(long*)memory;

    private ref long Taken => ref *(long*)(memory + 128);

    private Span<byte> Bytes => new(memory + HeaderBytes, capacityBytes);

    /// <summary>Copies what fits, after <paramref name="pendingBytes"/> that are not published yet.</summary>
    public int Put(ReadOnlySpan<byte> bytes, int pendingBytes)
    {
        int count = Math.Min(bytes.Length, capacityBytes - Filled() - pendingBytes);
        int at = (int)((Written + pendingBytes) & (capacityBytes - 1));
        int beforeWrap = Math.Min(count, capacityBytes - at);
        bytes[..beforeWrap].CopyTo(Bytes[at..]);
        bytes[beforeWrap..count].CopyTo(Bytes);
        return count;
    }

    /// <summary>A full fence, so that a sleeper's flag is read only after the bytes show.</summary>
    public void Publish(int bytes) => Interlocked.Add(ref Written, bytes);

    public int Take(Span<byte> destination)
    {
        int count = Math.Min(destination.Length, Filled());
        int at = (int)(Taken & (capacityBytes - 1));
        int beforeWrap = Math.Min(count, capacityBytes - at);
        if (count == 0)
            return 0;
        Bytes.Slice(at, beforeWrap).CopyTo(destination);
        Bytes[..(count - beforeWrap)].CopyTo(destination[beforeWrap..]);
        Interlocked.Add(ref Taken, count);
        return count;
    }

    private int Filled() =>
        Volatile.Read(ref Written) - Volatile.Read(ref Taken) is >= 0 and var filled && filled <= capacityBytes
            ? (int)filled
            : throw new IOException("its shared memory is corrupt");
}
