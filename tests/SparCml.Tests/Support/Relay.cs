using System.Diagnostics;
using System.Net;
using System.Net.Sockets;

namespace SparCml.Tests.Support;

/// <summary>Forwards a loopback port to another, as a router would: at a limited rate, and with faults on demand.</summary>
/// <remarks>It runs on threads of its own, so that a busy thread pool does not look like a broken link.</remarks>
internal sealed class Relay : IDisposable
{
    private const int BufferBytes = 32 << 10;
    private const int SliceBytes = 4 << 10;

    private readonly Socket _listener = NewSocket();
    private readonly List<Socket> _sockets = [];
    private readonly ManualResetEventSlim _flowing = new(initialState: true);
    private readonly int _targetPort;
    private long _forwardedBytes;
    private int _connections;
    private volatile bool _disposed;

    public Relay(int targetPort)
    {
        _targetPort = targetPort;
        _listener.Bind(new IPEndPoint(IPAddress.Loopback, 0));
        _listener.Listen();
        Port = ((IPEndPoint)_listener.LocalEndPoint!).Port;
        Start(AcceptAll);
    }

    public int Port { get; }

    /// <summary>The rate of each direction of each connection.</summary>
    public double BytesPerSecond { get; set; } = double.PositiveInfinity;

    /// <summary>Whether new connections are closed as soon as they come.</summary>
    public bool Rejects { get; set; }

    public long ForwardedBytes => Interlocked.Read(ref _forwardedBytes);

    /// <summary>How many connections it has accepted.</summary>
    public int Connections => Volatile.Read(ref _connections);

    /// <summary>Passes nothing on, and answers no new connection, until <see cref="Resume"/>.</summary>
    public void Stall() => _flowing.Reset();

    public void Resume() => _flowing.Set();

    /// <summary>Breaks the connections that are open now.</summary>
    public void Reset()
    {
        lock (_sockets)
        {
            _sockets.ForEach(socket => socket.Dispose());
            _sockets.Clear();
        }
    }

    public void Dispose()
    {
        _disposed = true;
        _listener.Dispose();
        Reset();
        Resume();
    }

    // A router's buffers are small, where loopback's would grow to megabytes.
    private static Socket NewSocket() => new(AddressFamily.InterNetwork, SocketType.Stream, ProtocolType.Tcp)
    {
        NoDelay = true,
        ReceiveBufferSize = BufferBytes,
    };

    private static void Start(Action work, params Socket[] closedAfterFailure) => new Thread(() =>
    {
        try
        {
            work();
        }
        catch (Exception e) when (e is SocketException or ObjectDisposedException)
        {
            Array.ForEach(closedAfterFailure, socket => socket.Dispose());
        }
    })
    { IsBackground = true }.Start();

    private void AcceptAll()
    {
        while (!_disposed)
        {
            Socket outside = _listener.Accept();
            Socket inside = NewSocket();
            Interlocked.Increment(ref _connections);
            lock (_sockets)
                _sockets.AddRange(outside, inside);
            Start(() => Serve(outside, inside), outside, inside);
        }
    }

    private void Serve(Socket outside, Socket inside)
    {
        _flowing.Wait();
        if (Rejects || _disposed)
            throw new SocketException((int)SocketError.ConnectionRefused);
        inside.Connect(IPAddress.Loopback, _targetPort);
        Start(() => Forward(inside, outside), outside, inside);
        Forward(outside, inside);
    }

    private void Forward(Socket from, Socket to)
    {
        byte[] slice = new byte[SliceBytes];
        var clock = Stopwatch.StartNew();
        double freeAtSeconds = 0;
        while (from.Receive(slice) is > 0 and var bytes)
        {
            freeAtSeconds = Math.Max(freeAtSeconds, clock.Elapsed.TotalSeconds) + (bytes / BytesPerSecond);
            if (freeAtSeconds - clock.Elapsed.TotalSeconds is > 2e-3 and var earlySeconds)
                Thread.Sleep(TimeSpan.FromSeconds(earlySeconds));
            _flowing.Wait();
            to.Send(slice.AsSpan(0, bytes));
            Interlocked.Add(ref _forwardedBytes, bytes);
        }

        to.Shutdown(SocketShutdown.Send);
    }
}
