using System.Net.Sockets;
using SparCml.Actors.Messages;
using SparCml.Kernels.Memory;

namespace SparCml.Actors.Transports;

/// <summary>A transport over one byte channel to each peer, whatever each is made of: TCP, TLS, shared memory or Akka.Remote.</summary>
internal sealed class StreamTransport : ITransport
{
    // With fewer sockets, reading each costs no more than asking which to read.
    private const int MinSocketsToWatch = 3;

    private readonly Connection?[] _connections;
    private readonly OwnRegion? _region;
    private readonly ReadySockets? _ready;
    private readonly SocketDoorbell _doorbell;
    private readonly List<Socket> _readable = [];
    private readonly List<Socket> _writable = [];
    private ITransportSink? _sink;

    /// <summary>Takes over the channels, which are null at this rank's own place, the doorbell and the rank's region.</summary>
    public StreamTransport(IReadOnlyList<IByteChannel?> channels, SocketDoorbell doorbell, OwnRegion? region = null)
    {
        _region = region;
        if (region is not null)
            InputMemory.Add(region);
        _connections =
            [.. channels.Select((channel, peer) => channel is null ? null : new Connection(channel, peer, BufferPool.Shared))];
        Socket?[] sockets = [.. channels.Select(channel => channel?.InputSocket)];
        _ready = sockets.Count(socket => socket is not null) >= MinSocketsToWatch ? ReadySockets.TryWatch(sockets) : null;
        _doorbell = doorbell;
        Name = string.Join(" and ", channels.Select(channel => channel?.Name).OfType<string>().Distinct().Order());
    }

    public string Name { get; }

    public bool CanFallSilent => true;

    public bool HasOutput => Array.Exists(_connections, connection => connection is { Sender.HasOutput: true });

    public IRegion? Region => _region;

    public static string DescribeBadData(Exception e) => $"it sent bad data ({e.Message.TrimEnd('.')})";

    public void Start(ITransportSink sink) => _sink = sink;

    public bool ReadsRegionOf(int rank) => _connections[rank]?.Channel.Lane is { ReadsPeersRegion: true };

    public void Send(int rank, Message message, int frameBytes)
    {
        try
        {
            if (_connections[rank] is { } connection)
                connection.Sender.Send(message);
            else
                message.Dispose();
        }
        catch (IOException)
        {
            // The next poll meets the same break, after it has read whatever the peer sent before it.
        }
    }

    public void Discard(int rank, CallId? call) => _connections[rank]?.Sender.Discard(call);

    public long PayloadProgress(int rank) => _connections[rank]?.Receiver.PayloadProgress ?? 0;

    public bool Poll()
    {
        bool moved = false;
        _ready?.Refresh();
        for (int rank = 0; rank < _connections.Length; rank++)
        {
            try
            {
                if (_connections[rank] is not { } connection)
                    continue;
                bool isQuiet = _ready?.IsQuiet(rank) == true && !connection.Channel.HasBufferedInput;
                bool received = !isQuiet && connection.Receiver.Receive(_sink!);
                moved |= received ? TryFlush(connection) : connection.Sender.Flush();
            }
            catch (Exception e) when (e is IOException or InvalidDataException)
            {
                Disconnect(rank);
                _sink!.Lose(rank, e is IOException ? e.Message : DescribeBadData(e));
            }
        }

        return moved;
    }

    public void Wait(TimeSpan timeout)
    {
        _readable.Clear();
        _writable.Clear();
        bool idle = true;
        foreach (Connection? connection in _connections)
            idle &= connection?.Channel.PrepareToWait(connection.Sender.HasOutput, _readable, _writable) ?? true;
        if (idle)
            _doorbell.Wait(_readable, _writable, timeout);
        else
            _readable.Clear();
        foreach (Connection? connection in _connections)
            connection?.Channel.EndWait(_readable);
    }

    public void Wake() => _doorbell.Ring();

    public void Disconnect(int rank)
    {
        _connections[rank]?.Dispose();
        _connections[rank] = null;
    }

    public void Dispose()
    {
        for (int rank = 0; rank < _connections.Length; rank++)
            Disconnect(rank);
        if (_region is not null)
            InputMemory.Remove(_region);
        _region?.Dispose();
        _ready?.Dispose();
        _doorbell.Dispose();
    }

    /// <summary>While a peer's last bytes are still being read, a failed write is not yet the end.</summary>
    private static bool TryFlush(Connection connection)
    {
        try
        {
            connection.Sender.Flush();
        }
        catch (IOException)
        {
        }

        return true;
    }
}
