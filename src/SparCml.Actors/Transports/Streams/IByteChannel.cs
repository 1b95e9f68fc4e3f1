using System.Net.Sockets;
using SparCml.Kernels.Memory;

namespace SparCml.Actors.Transports;

/// <summary>
/// An ordered stream of bytes to and from one peer, which never blocks. When it breaks, it throws an <see cref="IOException"/> that says
/// how.
/// </summary>
internal interface IByteChannel : IDisposable
{
    string Name { get; }

    /// <summary>Whether it has taken bytes that it has not passed on yet. A write of no buffers pushes them on.</summary>
    bool HasOutput => false;

    /// <summary>Null if all payloads go through the stream.</summary>
    IPayloadLane? Lane => null;

    /// <summary>The socket that its bytes arrive on, if they do.</summary>
    Socket? InputSocket => null;

    /// <summary>Whether a read may give something though <see cref="InputSocket"/> is not readable.</summary>
    bool HasBufferedInput => false;

    /// <summary>A count that grows when bytes arrive that cannot be read yet, such as the start of a TLS record.</summary>
    long UndeliveredProgress => 0;

    /// <summary>Takes what it can of the buffers, less the first <paramref name="skipBytes"/>, and returns how much that was.</summary>
    int Write(ReadOnlySpan<Lease> buffers, int skipBytes);

    /// <returns>The bytes read; 0 if none have arrived.</returns>
    int Read(Span<byte> destination);

    /// <summary>Lists the sockets whose readiness should end a sleep.</summary>
    /// <returns>False if there is something to do already.</returns>
    bool PrepareToWait(bool wantsToWrite, List<Socket> readable, List<Socket> writable);

    /// <summary>Ends a sleep, after which <paramref name="readable"/> lists the sockets that have become so.</summary>
    void EndWait(List<Socket> readable)
    {
    }
}
