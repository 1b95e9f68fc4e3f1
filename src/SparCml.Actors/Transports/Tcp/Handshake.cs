using System.Diagnostics.CodeAnalysis;
using System.Net.Security;
using System.Net.Sockets;
using System.Runtime.InteropServices;
using System.Security.Authentication;

namespace SparCml.Actors.Transports;

/// <summary>Opens a data connection. It blocks, and reads a fixed number of bytes until both sides have proved that they belong.</summary>
/// <remarks>
/// After TLS, if that is on, the caller sends a <see cref="Hello"/> and its proof. The callee sends an <see cref="Answer"/>
/// and a proof of its own. Each tells the other of its region.
/// </remarks>
[SuppressMessage(
    "Design", "CA1001", Justification = "The channel that it opens takes over the stream; on a failure, the socket is closed.")]
internal sealed class Handshake
{
    // "PARCML" in ASCII, and then the version.
    private const long Magic = 0x4C4D_4352_4150 | ((long)Settings.ProtocolVersion << 48);

    private readonly Socket _socket;
    private readonly Credentials _credentials;
    private readonly SocketStream _plain;
    private readonly Stream _stream;

    public Handshake(Socket socket, Credentials credentials, bool accepting)
    {
        _socket = socket;
        _credentials = credentials;
        _plain = new SocketStream(socket);
        socket.NoDelay = true;
        _stream = credentials.Tls is { } tls ? Secure(_plain, tls, accepting) : _plain;
    }

    /// <summary>The ways in which a connection that is refused, broken or closed from another thread shows.</summary>
    public static bool IsFailure(Exception e) => e is IOException or SocketException or AuthenticationException or ObjectDisposedException;

    /// <param name="roster">The generation's random id.</param>
    /// <param name="from">The caller's rank.</param>
    /// <param name="to">The callee's rank.</param>
    /// <param name="attempt">Numbers the caller's calls to this callee, from 1.</param>
    /// <param name="segmentBytes">How much memory to offer to share, or 0.</param>
    /// <param name="region">The caller's, if it has one.</param>
    public IByteChannel Call(Guid roster, int from, int to, int attempt, long segmentBytes, OwnRegion? region)
    {
        Segment? rings = segmentBytes > 0 ? Segment.TryCreate(segmentBytes) : null;
        try
        {
            var hello = new Hello(Magic, roster, from, to, attempt, rings?.Name ?? default, region?.Name ?? default);
            _stream.Write([.. Bytes(in hello), .. _credentials.Prove(Bytes(in hello))]);
            Answer answer = default;
            Span<byte> proof = stackalloc byte[Credentials.ProofBytes];
            _stream.ReadExactly(MemoryMarshal.AsBytes(new Span<Answer>(ref answer)));
            _stream.ReadExactly(proof);
            if (!_credentials.Verifies([.. Bytes(in hello), .. Bytes(in answer)], proof))
                throw new AuthenticationException("It does not know the token.");
            if (rings is null || !answer.MapsRings)
                return OpenStream();
            var channel = new SharedMemoryChannel(rings, isCreator: true, _socket, region, RegionView.TryOpen(answer.Region));
            rings = null;
            return channel;
        }
        finally
        {
            rings?.Dispose();
        }
    }

    public Hello Listen()
    {
        Hello hello = default;
        Span<byte> bytes = MemoryMarshal.AsBytes(new Span<Hello>(ref hello));
        Span<byte> proof = stackalloc byte[Credentials.ProofBytes];
        _stream.ReadExactly(bytes[..sizeof(long)]);
        if (hello.Protocol != Magic)
            throw new AuthenticationException("It does not speak this version of the protocol.");
        _stream.ReadExactly(bytes[sizeof(long)..]);
        _stream.ReadExactly(proof);
        return _credentials.Verifies(bytes, proof) ? hello : throw new AuthenticationException("It does not know the token.");
    }

    public IByteChannel Accept(Hello hello, OwnRegion? region)
    {
        Segment? rings = Segment.TryOpen(hello.Rings);
        try
        {
            var answer = new Answer(MapsRings: rings is not null, region?.Name ?? default);
            _stream.Write([.. Bytes(in answer), .. _credentials.Prove([.. Bytes(in hello), .. Bytes(in answer)])]);
        }
        catch
        {
            rings?.Dispose();
            throw;
        }

        return rings is null
            ? OpenStream()
            : new SharedMemoryChannel(rings, isCreator: false, _socket, region, RegionView.TryOpen(hello.Region));
    }

    private static SslStream Secure(Stream plain, MutualTls tls, bool accepting)
    {
        var secured = new SslStream(plain);
        if (accepting)
            secured.AuthenticateAsServer(tls.AsServer());
        else
            secured.AuthenticateAsClient(tls.AsClient());
        return secured;
    }

    private static ReadOnlySpan<byte> Bytes<T>(in T message)
        where T : unmanaged => MemoryMarshal.AsBytes(new ReadOnlySpan<T>(in message));

    private IByteChannel OpenStream() => _stream is SslStream tls ? new TlsChannel(tls, _plain) : new SocketChannel(_socket);

    [StructLayout(LayoutKind.Sequential, Pack = 1)]
    internal readonly record struct Hello(long Protocol, Guid Roster, int From, int To, int Attempt, SegmentName Rings, SegmentName Region);

    [StructLayout(LayoutKind.Sequential, Pack = 1)]
    private readonly record struct Answer(bool MapsRings, SegmentName Region);
}
