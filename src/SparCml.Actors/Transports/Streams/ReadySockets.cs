using System.Net.Sockets;
using System.Runtime.InteropServices;
using Microsoft.Win32.SafeHandles;

namespace SparCml.Actors.Transports;

/// <summary>Finds the peers whose sockets are readable in one system call, however many there are. It is Linux's epoll.</summary>
internal sealed partial class ReadySockets : IDisposable
{
    private const int CloseOnExec = 0x80000;
    private const int AddOperation = 1;
    private const uint Readable = 1;

    // An event is a 32-bit mask and 64 bits of the caller's. The kernel packs them on x86 alone.
    private static readonly int s_eventBytes = RuntimeInformation.ProcessArchitecture is Architecture.X64 or Architecture.X86 ? 12 : 16;

    private readonly SafeFileHandle _epoll;
    private readonly byte[] _events;
    private readonly bool[] _isWatched;
    private readonly bool[] _isReady;

    private ReadySockets(SafeFileHandle epoll, int peers)
    {
        _epoll = epoll;
        _events = new byte[peers * s_eventBytes];
        _isWatched = new bool[peers];
        _isReady = new bool[peers];
    }

    private int Descriptor => (int)_epoll.DangerousGetHandle();

    /// <summary>Watches each peer's socket, where it has one, until that is closed.</summary>
    /// <returns>Null if the system has no epoll.</returns>
    public static ReadySockets? TryWatch(IReadOnlyList<Socket?> sockets)
    {
        if (!OperatingSystem.IsLinux() || Create(CloseOnExec) is not (>= 0 and var descriptor))
            return null;
        var ready = new ReadySockets(new SafeFileHandle(descriptor, ownsHandle: true), sockets.Count);
        Span<byte> interest = stackalloc byte[s_eventBytes];
        interest.Clear();
        MemoryMarshal.Write(interest, Readable);
        for (int peer = 0; peer < sockets.Count; peer++)
        {
            MemoryMarshal.Write(interest[^sizeof(long)..], (long)peer);
            ready._isWatched[peer] = sockets[peer] is { } socket && Control(descriptor, AddOperation, (int)socket.Handle, interest) == 0;
        }

        return ready;
    }

    /// <summary>Asks the kernel. An interrupted call finds none, and the next finds them.</summary>
    public void Refresh()
    {
        Array.Clear(_isReady);
        int count = Wait(Descriptor, _events, _isReady.Length, timeoutMilliseconds: 0);
        for (int i = 1; i <= count; i++)
            _isReady[MemoryMarshal.Read<long>(_events.AsSpan((i * s_eventBytes) - sizeof(long)))] = true;
    }

    /// <summary>Whether a read of the peer's socket would have found nothing, not even its end, at the last refresh.</summary>
    public bool IsQuiet(int peer) => _isWatched[peer] && !_isReady[peer];

    public void Dispose() => _epoll.Dispose();

    [LibraryImport("libc", EntryPoint = "epoll_create1")]
    private static partial int Create(int flags);

    [LibraryImport("libc", EntryPoint = "epoll_ctl")]
    private static partial int Control(int epoll, int operation, int socket, ReadOnlySpan<byte> interest);

    [LibraryImport("libc", EntryPoint = "epoll_wait")]
    private static partial int Wait(int epoll, Span<byte> events, int maxEvents, int timeoutMilliseconds);
}
