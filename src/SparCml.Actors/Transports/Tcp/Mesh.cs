using System.Net;
using System.Net.Sockets;

namespace SparCml.Actors.Transports;

/// <summary>Where a rank's data port is, and how much memory to offer to share with it.</summary>
internal readonly record struct MeshPeer(string Host, int Port, long SegmentBytes);

/// <summary>Connects one rank with every other of a roster: it calls the lower ranks, side by side, and the higher ones call it.</summary>
internal sealed class Mesh : IMesh
{
    // A call blocks its thread, since a socket that has once been used asynchronously wakes the runtime's thread for every packet.
    private const int MaxCallers = 32;
    private const int CallerStackBytes = 256 << 10;
    private const int FirstPauseMilliseconds = 5;
    private const int MaxPauseMilliseconds = 250;

    // A call that is neither answered nor refused is made anew after this long, and then after twice as long each time.
    private static readonly TimeSpan s_firstPatience = TimeSpan.FromSeconds(15);

    private readonly Guid _roster;
    private readonly int _rank;
    private readonly IReadOnlyList<MeshPeer> _peers;
    private readonly Credentials _credentials;
    private readonly OwnRegion? _region;
    private readonly TaskCompletionSource _connected = new();
    private readonly CancellationTokenSource _closing = new();

    // The gate guards these. A peer's entry in the attempts is the number of the call that made its channel.
    private readonly Lock _gate = new();
    private readonly IByteChannel?[] _channels;
    private readonly int[] _attempts;
    private readonly string?[] _errors;
    private readonly Queue<Dial> _dials;
    private int _missing;
    private bool _isClosed;
    private bool _isTaken;

    /// <summary>Takes over the rank's region, if it has one, which it offers to each peer that shares memory with it.</summary>
    public Mesh(Guid roster, int rank, IReadOnlyList<MeshPeer> peers, Credentials credentials, DataPort port, OwnRegion? region)
    {
        _region = region;
        _roster = roster;
        _rank = rank;
        _peers = peers;
        _credentials = credentials;
        _channels = new IByteChannel?[peers.Count];
        _attempts = new int[peers.Count];
        _errors = new string?[peers.Count];
        _missing = peers.Count - 1;
        // The nearest rank first, so that the ranks of a large group do not all call rank 0 at once.
        _dials = new Queue<Dial>(Enumerable.Range(0, rank).Reverse().Select(peer => new Dial(peer, Attempt: 1, s_firstPatience)));
        if (_missing == 0)
            _connected.SetResult();
        port.Forming = this;
        for (int caller = 0; caller < Math.Min(rank, MaxCallers); caller++)
            new Thread(CallLowerRanks, CallerStackBytes) { IsBackground = true, Name = "sparcml-connect" }.UnsafeStart();
    }

    public Task Connected => _connected.Task;

    /// <summary>Whether this rank's channel to a peer is shared memory.</summary>
    public bool SharesMemoryWith(int peer)
    {
        lock (_gate)
            return _channels[peer] is SharedMemoryChannel;
    }

    public int[] Unreached()
    {
        lock (_gate)
            return [.. Enumerable.Range(0, _peers.Count).Where(peer => peer != _rank && _channels[peer] is null)];
    }

    public string Explain(int peer) => peer < _rank
        ? $"Rank {_rank} could not reach the data port of rank {peer} at {_peers[peer].Host}:{_peers[peer].Port}: "
            + $"{_errors[peer]?.TrimEnd('.') ?? "no answer"}."
        : $"Rank {peer} did not connect to the data port of rank {_rank} at {_peers[_rank].Host}:{_peers[_rank].Port}.";

    public StreamTransport Take()
    {
        _isTaken = true;
        return new StreamTransport(Close(), new SocketDoorbell(), _region);
    }

    public void Dispose()
    {
        Array.ForEach(Close(), channel => channel?.Dispose());
        if (!_isTaken)
            _region?.Dispose();
    }

    /// <summary>A caller that gave a call up may have been answered all the same, so its later call replaces the earlier.</summary>
    public bool TryAdmit(Handshake.Hello hello, Handshake handshake) =>
        hello.Roster == _roster && hello.To == _rank && hello.From > _rank && hello.From < _peers.Count
            && TryAdd(hello.From, hello.Attempt, () => handshake.Accept(hello, _region));

    private IByteChannel?[] Close()
    {
        IByteChannel?[] channels;
        lock (_gate)
        {
            _isClosed = true;
            channels = [.. _channels];
            Array.Clear(_channels);
        }

        _closing.Cancel();
        return channels;
    }

    private bool TryAdd(int peer, int attempt, Func<IByteChannel> open)
    {
        lock (_gate)
        {
            if (_isClosed || attempt <= _attempts[peer])
                return false;
            IByteChannel channel = open();
            _missing -= _channels[peer] is null ? 1 : 0;
            _channels[peer]?.Dispose();
            _channels[peer] = channel;
            _attempts[peer] = attempt;
            if (_missing > 0)
                return true;
        }

        _connected.TrySetResult();
        return true;
    }

    private void CallLowerRanks()
    {
        for (Dial? dial = NextDial(null); dial is not null;)
        {
            Dial? retry = Call(dial);
            if (retry is not null)
                Thread.Sleep(Math.Min(FirstPauseMilliseconds * dial.Attempt, MaxPauseMilliseconds));
            dial = NextDial(retry);
        }
    }

    private Dial? NextDial(Dial? retry)
    {
        lock (_gate)
        {
            if (retry is not null)
                _dials.Enqueue(retry);
            return !_isClosed && _dials.TryDequeue(out Dial? next) ? next : null;
        }
    }

    /// <returns>The call to make next, if this one failed.</returns>
    private Dial? Call(Dial dial)
    {
        MeshPeer peer = _peers[dial.Peer];
        using var giveUp = CancellationTokenSource.CreateLinkedTokenSource(_closing.Token);
        giveUp.CancelAfter(dial.Patience);
        Socket? socket = null;
        try
        {
            IPAddress[] addresses = Dns.GetHostAddresses(peer.Host);
            IPAddress address = addresses.ElementAt((dial.Attempt - 1) % Math.Max(1, addresses.Length));
            socket = new Socket(address.AddressFamily, SocketType.Stream, ProtocolType.Tcp);
            IByteChannel channel;
            using (giveUp.Token.Register(socket.Dispose))
            {
                socket.Connect(address, peer.Port);
                var handshake = new Handshake(socket, _credentials, accepting: false);
                channel = handshake.Call(_roster, _rank, dial.Peer, dial.Attempt, peer.SegmentBytes, _region);
            }

            // If the time ran out just as the call ended, the channel's socket is closed.
            if (!giveUp.IsCancellationRequested && TryAdd(dial.Peer, dial.Attempt, () => channel))
                return null;
            channel.Dispose();
        }
        catch (Exception e) when (e is not OutOfMemoryException)
        {
            socket?.Dispose();
            _errors[dial.Peer] = giveUp.IsCancellationRequested ? _errors[dial.Peer] : e.Message;
        }

        return new Dial(dial.Peer, dial.Attempt + 1, giveUp.IsCancellationRequested ? 2 * dial.Patience : dial.Patience);
    }

    private sealed record Dial(int Peer, int Attempt, TimeSpan Patience);
}
