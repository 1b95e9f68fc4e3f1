using System.Collections.Concurrent;
using System.Net.Sockets;
using SparCml.Kernels.Memory;

namespace SparCml.Actors.Transports;

/// <summary>
/// A byte stream over Akka.Remote: pieces below its frame limit, with a window so that cluster heartbeats never queue for long.
/// </summary>
/// <remarks>Akka.Remote keeps order but may drop messages, so each piece states its offset, and a gap breaks the channel.</remarks>
internal sealed class RemoteChannel(Guid roster, int self, int pieceBytes, Action<Piece> tell, SocketDoorbell doorbell, Action onOpened)
    : IByteChannel
{
    private const int WindowBytes = 1 << 20;

    // In place of an offset, it marks a piece that asks for an answer.
    private const long Greeting = -1;

    private readonly ConcurrentQueue<Piece> _arrived = new();
    private ReadOnlyMemory<byte> _unread;
    private long _sent;
    private long _read;
    private long _readAnnounced;
    private long _acknowledged = -1;
    private bool _hasGreetedBack;
    private volatile bool _sleeps;

    public string Name => "akka";

    /// <summary>Whether a greeting has been answered, which shows that pieces pass both ways.</summary>
    public bool IsOpen => Volatile.Read(ref _acknowledged) >= 0;

    // Nothing is sent until the peer is known to have its end of the channel.
    private int Room => Volatile.Read(ref _acknowledged) is >= 0 and var acknowledged ? (int)(acknowledged + WindowBytes - _sent) : 0;

    /// <summary>Tells the peer that this end exists. It answers if its own does.</summary>
    public void Greet() => tell(new Piece(roster, self, Greeting, [], 0));

    /// <summary>Called by the actor that receives the pieces.</summary>
    public void Receive(Piece piece)
    {
        if (piece.Offset == Greeting)
        {
            tell(new Piece(roster, self, 0, [], 0));
            // This end's first greeting came too early, if the other has only now been made.
            if (!IsOpen && !_hasGreetedBack)
                Greet();
            _hasGreetedBack = true;
            return;
        }

        if (piece.Bytes.Length > 0)
            _arrived.Enqueue(piece);
        if (Interlocked.Exchange(ref _acknowledged, Math.Max(_acknowledged, piece.Acknowledged)) < 0)
            onOpened();
        if (_sleeps)
            doorbell.Ring();
    }

    public int Write(ReadOnlySpan<Lease> buffers, int skipBytes)
    {
        int count = -skipBytes;
        int most = Math.Min(Room, pieceBytes);
        for (int i = 0; i < buffers.Length && count < most; i++)
            count += (int)buffers[i].LengthBytes;
        if (most <= 0)
            return 0;
        byte[] bytes = GC.AllocateUninitializedArray<byte>(Math.Min(count, most));
        int filled = 0;
        for (int i = 0; filled < bytes.Length; i++)
        {
            Span<byte> source = buffers[i].Bytes[(i == 0 ? skipBytes : 0)..];
            source[..Math.Min(source.Length, bytes.Length - filled)].CopyTo(bytes.AsSpan(filled));
            filled += source.Length;
        }

        Send(bytes);
        return bytes.Length;
    }

    public int Read(Span<byte> destination)
    {
        if (_unread.IsEmpty && _arrived.TryDequeue(out Piece? piece))
            _unread = piece.Offset == _read ? piece.Bytes : throw new IOException("Akka.Remote dropped one of its messages");
        int count = Math.Min(destination.Length, _unread.Length);
        _unread.Span[..count].CopyTo(destination);
        _unread = _unread[count..];
        _read += count;
        if (_read - _readAnnounced >= WindowBytes / 4)
            Send([]);
        return count;
    }

    public bool PrepareToWait(bool wantsToWrite, List<Socket> readable, List<Socket> writable)
    {
        _sleeps = true;
        Interlocked.MemoryBarrier();
        return _unread.IsEmpty && _arrived.IsEmpty && !(wantsToWrite && Room > 0);
    }

    public void EndWait(List<Socket> readable) => _sleeps = false;

    public void Dispose() => _arrived.Clear();

    private void Send(byte[] bytes)
    {
        tell(new Piece(roster, self, _sent, bytes, _readAnnounced = _read));
        _sent += bytes.Length;
    }
}
