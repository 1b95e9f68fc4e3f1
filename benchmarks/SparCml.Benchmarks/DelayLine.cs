using System.Buffers;
using System.Collections.Concurrent;
using System.Diagnostics;
using System.Net;
using System.Net.Sockets;

namespace SparCml.Benchmarks;

/// <summary>Forwards a loopback port to another as a long link would: each way at a limited rate, and after a delay.</summary>
/// <remarks>It ends TCP at both sides, so it shows the library's own windows and not those of TCP.</remarks>
internal sealed class DelayLine : IDisposable
{
    private const int SliceBytes = 64 << 10;

    private readonly Socket _listener = NewSocket();
    private readonly ConcurrentBag<Socket> _sockets = [];
    private readonly Stopwatch _clock = Stopwatch.StartNew();
    private readonly double _bytesPerSecond;
    private readonly double _delaySeconds;

    public DelayLine(int targetPort, double bytesPerSecond, double delaySeconds)
    {
        _bytesPerSecond = bytesPerSecond;
        _delaySeconds = delaySeconds;
        _listener.Bind(new IPEndPoint(IPAddress.Loopback, 0));
        _listener.Listen();
        Start(() => AcceptAll(targetPort));
    }

    public int Port => ((IPEndPoint)_listener.LocalEndPoint!).Port;

    public void Dispose()
    {
        _listener.Dispose();
        foreach (Socket socket in _sockets)
            socket.Dispose();
    }

    private static Socket NewSocket() => new(AddressFamily.InterNetwork, SocketType.Stream, ProtocolType.Tcp) { NoDelay = true };

    private static void Start(Action work) => new Thread(() =>
    {
        try
        {
            work();
        }
        catch (Exception e) when (e is SocketException or ObjectDisposedException)
        {
            // One end has closed.
        }
    })
    { IsBackground = true }.Start();

    private void AcceptAll(int targetPort)
    {
        while (true)
        {
            Socket outside = _listener.Accept();
            Socket inside = NewSocket();
            _sockets.Add(outside);
            _sockets.Add(inside);
            inside.Connect(IPAddress.Loopback, targetPort);
            foreach ((Socket from, Socket to) in ((Socket, Socket)[])[(outside, inside), (inside, outside)])
            {
                var onTheWay = new BlockingCollection<Slice>();
                Start(() => TakeIn(from, onTheWay));
                Start(() => HandOn(onTheWay, to));
            }
        }
    }

    private void TakeIn(Socket from, BlockingCollection<Slice> onTheWay)
    {
        // A sleep may last a millisecond too long, so this much waits ahead of the link.
        const double QueueSeconds = 3e-3;
        for (double freeAt = 0; !onTheWay.IsAddingCompleted; SleepUntil(freeAt - QueueSeconds))
        {
            byte[] buffer = ArrayPool<byte>.Shared.Rent(SliceBytes);
            int bytes = from.Receive(buffer);
            freeAt = Math.Max(freeAt, _clock.Elapsed.TotalSeconds) + (bytes / _bytesPerSecond);
            onTheWay.Add(new Slice(buffer, bytes, freeAt + _delaySeconds));
            if (bytes == 0)
                onTheWay.CompleteAdding();
        }
    }

    private void HandOn(BlockingCollection<Slice> onTheWay, Socket to)
    {
        foreach (Slice slice in onTheWay.GetConsumingEnumerable())
        {
            SleepUntil(slice.ArrivesAt);
            to.Send(slice.Buffer.AsSpan(0, slice.Bytes));
            ArrayPool<byte>.Shared.Return(slice.Buffer);
        }

        to.Shutdown(SocketShutdown.Send);
    }

    private void SleepUntil(double seconds)
    {
        while (_clock.Elapsed.TotalSeconds < seconds)
            Thread.Sleep(TimeSpan.FromSeconds(Math.Max(1e-3, seconds - _clock.Elapsed.TotalSeconds)));
    }

    private sealed record Slice(byte[] Buffer, int Bytes, double ArrivesAt);
}
