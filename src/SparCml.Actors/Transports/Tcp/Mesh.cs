using System.Net;
using System.Net.Sockets;

namespace SparCml.Actors.Transports;

/// <summary>Where a rank's data port is, and how much memory to offer to share with it.</summary>
internal readonly record struct MeshPeer(string Host, int Port, long SegmentBytes);

/// <summary>Connects one rank with every other of a generation: it calls the lower ranks, and the higher ones call it.</summary>
internal sealed class Mesh(Guid roster, int rank, IReadOnlyList<MeshPeer> peers, Credentials credentials)
{
    private const int RetryMilliseconds = 10;

    private readonly IByteChannel?[] _channels = new IByteChannel?[peers.Count];
    private readonly TaskCompletionSource _complete = new(TaskCreationOptions.RunContinuationsAsynchronously);
    private string? _lastError;
    private bool _closed;

    /// <returns>A channel to each other rank.</returns>
    /// <exception cref="RankLostException">Some rank was not connected in time.</exception>
    public async Task<IByteChannel?[]> ConnectAsync(DataPort port, TimeSpan timeout, CancellationToken cancellation)
    {
        using var stop = CancellationTokenSource.CreateLinkedTokenSource(cancellation);
        stop.CancelAfter(timeout);
        CancellationToken stopped = stop.Token;
        port.Forming = this;
        Add(rank, () => null);
        new Thread(() => CallLowerRanks(stopped)) { IsBackground = true, Name = "sparcml-connect" }.UnsafeStart();
        await _complete.Task.WaitAsync(stopped).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        port.Forming = null;
        lock (_channels)
            _closed = true;
        if (_complete.Task.IsCompleted)
            return _channels;

        int[] missing = Missing();
        Array.ForEach(_channels, channel => channel?.Dispose());
        cancellation.ThrowIfCancellationRequested();
        MeshPeer first = peers[missing[0]];
        throw new RankLostException(
            missing[0] < rank
                ? $"Rank {rank} could not reach the data port of rank {missing[0]} at {first.Host}:{first.Port}: "
                    + $"{_lastError ?? "no answer"}"
                : $"Rank {missing[0]} did not connect to the data port of rank {rank} at {peers[rank].Host}:{peers[rank].Port}.",
            missing);
    }

    public bool TryAdmit(Handshake.Hello hello, Handshake handshake) =>
        hello.Roster == roster && hello.To == rank && hello.From > rank && hello.From < peers.Count
            && Add(hello.From, () => handshake.Accept(hello));

    private int[] Missing() => [.. Enumerable.Range(0, peers.Count).Where(peer => peer != rank && _channels[peer] is null)];

    private bool Add(int peer, Func<IByteChannel?> open)
    {
        lock (_channels)
        {
            if (_closed || _channels[peer] is not null)
                return false;
            _channels[peer] = open();
            if (Missing().Length == 0)
                _complete.TrySetResult();
            return true;
        }
    }

    private void CallLowerRanks(CancellationToken stopped)
    {
        for (int peer = 0, attempt = 0; peer < rank && !stopped.IsCancellationRequested; attempt++)
        {
            Socket? socket = null;
            try
            {
                IPAddress[] addresses = Dns.GetHostAddresses(peers[peer].Host);
                IPAddress address = addresses[attempt % addresses.Length];
                socket = new Socket(address.AddressFamily, SocketType.Stream, ProtocolType.Tcp);
                IByteChannel channel;
                using (stopped.Register(socket.Dispose))
                {
                    socket.Connect(address, peers[peer].Port);
                    channel = new Handshake(socket, credentials, accepting: false).Call(roster, rank, peer, peers[peer].SegmentBytes);
                }

                if (!Add(peer++, () => channel))
                    channel.Dispose();
            }
            catch (Exception e) when (Handshake.IsFailure(e) || e is ArgumentException)
            {
                socket?.Dispose();
                _lastError = stopped.IsCancellationRequested ? _lastError : e.Message;
                Thread.Sleep(RetryMilliseconds);
            }
        }
    }
}
