using System.Net;
using System.Net.Sockets;

namespace SparCml.Actors.Transports;

/// <summary>Sleeps on sockets, and lets another thread end the sleep: by a datagram to a loopback socket that hears only itself.</summary>
internal sealed class SocketDoorbell : IDisposable
{
    private readonly Socket _socket = new(AddressFamily.InterNetwork, SocketType.Dgram, ProtocolType.Udp);

    public SocketDoorbell()
    {
        _socket.Bind(new IPEndPoint(IPAddress.Loopback, 0));
        _socket.Connect(_socket.LocalEndPoint!);
        _socket.Blocking = false;
    }

    public void Ring()
    {
        try
        {
            _socket.Send([1], SocketFlags.None, out _);
        }
        catch (ObjectDisposedException)
        {
            // Nobody is left to wake.
        }
    }

    public void Wait(List<Socket> readable, List<Socket> writable, TimeSpan timeout)
    {
        readable.Add(_socket);
        Socket.Select(readable, writable, null, 1000 * (int)Math.Ceiling(timeout.TotalMilliseconds));
        Span<byte> ring = stackalloc byte[1];
        while (readable.Contains(_socket) && _socket.Receive(ring, SocketFlags.None, out _) > 0)
        {
        }
    }

    public void Dispose() => _socket.Dispose();
}
