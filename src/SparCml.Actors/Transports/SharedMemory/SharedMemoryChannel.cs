using System.Net.Sockets;
using System.Numerics;
using SparCml.Kernels.Memory;

namespace SparCml.Actors.Transports;

/// <summary>
/// A ring each way in a shared segment, for headers and small payloads. Larger ones stay in their sender's region. The socket beside them
/// carries no data: it wakes a sleeper, and its closing tells of a death.
/// </summary>
internal sealed unsafe class SharedMemoryChannel : IByteChannel
{
    // A reader that never sleeps still looks at the socket now and then.
    private const int EmptyReadsPerLook = 1024;

    private const int MachineRingBytes = 64 << 20;
    private const int MinRingBytes = 32 << 10;
    private const int MaxRingBytes = 256 << 10;

    private readonly Segment _segment;
    private readonly SocketChannel _socket;
    private readonly SharedRing _outgoing;
    private readonly SharedRing _incoming;
    private readonly RegionLane _lane;
    private int _emptyReads;
    private bool _awaitsRing;
    private IOException? _broken;

    /// <summary>Takes over all but this rank's own region.</summary>
    public SharedMemoryChannel(Segment segment, bool isCreator, Socket socket, OwnRegion? ownRegion, RegionView? peersRegion)
    {
        _segment = segment;
        _socket = new SocketChannel(socket);
        int directionBytes = (int)(segment.LengthBytes / 2);
        int capacityBytes = PowerOfTwoUpTo(directionBytes - SharedRing.HeaderBytes);
        var fromCreator = new SharedRing(segment.Address, capacityBytes);
        var toCreator = new SharedRing(segment.Address + directionBytes, capacityBytes);
        _outgoing = isCreator ? fromCreator : toCreator;
        _incoming = isCreator ? toCreator : fromCreator;
        _lane = new RegionLane(_outgoing, _incoming, ownRegion, peersRegion, onTaken: () => WakeIf(ref _incoming.WriterSleeps));
    }

    public string Name => "shm";

    public IPayloadLane Lane => _lane;

    /// <summary>Rings of 32 to 256 KiB, so that those of a machine with up to 45 ranks take 64 MiB at most.</summary>
    public static long SegmentBytes(int ranksOnMachine)
    {
        int rings = ranksOnMachine * ranksOnMachine;
        int capacityBytes = PowerOfTwoUpTo(Math.Clamp(MachineRingBytes / rings, MinRingBytes, MaxRingBytes));
        int directionBytes = SharedRing.HeaderBytes + capacityBytes;
        return 2L * directionBytes;
    }

    public int Write(ReadOnlySpan<Lease> buffers, int skipBytes)
    {
        int written = 0;
        foreach (Lease buffer in buffers)
        {
            Span<byte> bytes = buffer.Bytes[skipBytes..];
            int put = _outgoing.Put(bytes, written);
            written += put;
            skipBytes = 0;
            _awaitsRing = put < bytes.Length;
            if (_awaitsRing)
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
        {
            WakeIf(ref _incoming.WriterSleeps);
            return read;
        }

        if (_broken is not null)
            throw _broken;
        _emptyReads++;
        if (_emptyReads % EmptyReadsPerLook == 0)
            DrainSocket();
        return 0;
    }

    public bool PrepareToWait(bool wantsToWrite, List<Socket> readable, List<Socket> writable)
    {
        _socket.PrepareToWait(wantsToWrite: false, readable, writable);
        _outgoing.WriterSleeps = wantsToWrite ? 1 : 0;
        // This is a fence, so the peer sees both flags before the rings are looked at. It publishes before it looks at the flags.
        Interlocked.Exchange(ref _incoming.ReaderSleeps, 1);
        bool ringHasRoomAgain = _awaitsRing && !_outgoing.IsFull;
        bool canWrite = wantsToWrite && (ringHasRoomAgain || _lane.HasReopened);
        return _broken is null && _incoming.IsEmpty && !canWrite;
    }

    public void EndWait(List<Socket> readable)
    {
        _incoming.ReaderSleeps = 0;
        _outgoing.WriterSleeps = 0;
        if (readable.Contains(_socket.InputSocket))
            DrainSocket();
    }

    public void Dispose()
    {
        _socket.Dispose();
        _lane.Dispose();
        _segment.Dispose();
    }

    private static int PowerOfTwoUpTo(int bytes) => 1 << BitOperations.Log2((uint)bytes);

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
