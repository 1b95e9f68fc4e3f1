using System.Net.Sockets;
using System.Numerics;
using SparCml.Kernels.Memory;

namespace SparCml.Actors.Transports;

/// <summary>
/// Two rings in a shared segment. The socket beside them carries no data: it wakes a sleeper, and its closing tells of a death.
/// </summary>
internal sealed unsafe class SharedMemoryChannel : IByteChannel
{
    // A reader that never sleeps still looks at the socket now and then.
    private const int EmptyReadsPerLook = 1024;

    private readonly Segment _segment;
    private readonly SocketChannel _socket;
    private readonly SharedRing _outgoing;
    private readonly SharedRing _incoming;
    private int _emptyReads;
    private IOException? _broken;

    public SharedMemoryChannel(Segment segment, bool isCreator, Socket socket)
    {
        _segment = segment;
        _socket = new SocketChannel(socket);
        int half = (int)(segment.LengthBytes / 2), capacityBytes = 1 << BitOperations.Log2((uint)(half - SharedRing.HeaderBytes));
        _outgoing = new SharedRing(segment.Address + (isCreator ? 0 : half), capacityBytes);
        _incoming = new SharedRing(segment.Address + (isCreator ? half : 0), capacityBytes);
    }

    public string Name => "shm";

    /// <summary>Rings of 1 MiB, which stay in the cache, or smaller ones so that a machine's ranks use about 256 MiB in all.</summary>
    public static long SegmentBytes(int ranksOnMachine) =>
        2 * (SharedRing.HeaderBytes
            + (1L << BitOperations.Log2((ulong)Math.Clamp((256L << 20) / ranksOnMachine / ranksOnMachine, 32 << 10, 1 << 20))));

    public int Write(ReadOnlySpan<Lease> buffers, int skipBytes)
    {
        int written = 0;
        foreach (Lease buffer in buffers)
        {
            Span<byte> bytes = buffer.Bytes[skipBytes..];
            int put = _outgoing.Put(bytes, written);
            (written, skipBytes) = (written + put, 0);
            if (put < bytes.Length)
                break;
        }

        if (written > 0)
        {
            _outgoing.Publish(written);
            WakeIf(ref _outgoing.ReaderSleeps);
        }

        return written;
    }

    public int Read(Span<byte> destination)
    {
        int read = _incoming.Take(destination);
        if (read > 0)
            WakeIf(ref _incoming.WriterSleeps);
        else if (_broken is not null)
            throw _broken;
        else if (++_emptyReads % EmptyReadsPerLook == 0)
            DrainSocket();
        return read;
    }

    public bool PrepareToWait(bool wantsToWrite, List<Socket> readable, List<Socket> writable)
    {
        _socket.PrepareToWait(wantsToWrite: false, readable, writable);
        _outgoing.WriterSleeps = wantsToWrite ? 1 : 0;
        Interlocked.Exchange(ref _incoming.ReaderSleeps, 1);
        return _broken is null && _incoming.IsEmpty && (!wantsToWrite || _outgoing.IsFull);
    }

    public void EndWait()
    {
        (_incoming.ReaderSleeps, _outgoing.WriterSleeps) = (0, 0);
        DrainSocket();
    }

    public void Dispose()
    {
        _socket.Dispose();
        _segment.Dispose();
    }

    private void WakeIf(ref int sleeps)
    {
        try
        {
            if (Volatile.Read(ref sleeps) == 1 && Interlocked.Exchange(ref sleeps, 0) == 1)
                _socket.Write([1]);
        }
        catch (IOException e)
        {
            _broken = e;
        }
    }

    /// <summary>A break is reported only once the ring is empty, so that nothing the peer wrote is lost.</summary>
    private void DrainSocket()
    {
        try
        {
            _socket.Read(stackalloc byte[256]);
        }
        catch (IOException e)
        {
            _broken = e;
        }
    }
}
