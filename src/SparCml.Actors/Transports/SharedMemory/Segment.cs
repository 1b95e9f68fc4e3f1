using System.Collections.Concurrent;
using System.Runtime.InteropServices;
using Microsoft.Win32.SafeHandles;

namespace SparCml.Actors.Transports;

/// <summary>An <see cref="AnonymousFile"/> as memory that processes share. Only the pages that are touched take any.</summary>
internal sealed unsafe partial class Segment : IDisposable
{
    private const int MayRead = 1;
    private const int MayWrite = 2;
    private const int MapShared = 1;
    private const int MapPrivate = 2;
    private const int MapFixed = 0x10;
    private const int MapAnonymous = 0x20;
    private const int AdviseRemove = 9;
    private const int AdviseHugePages = 14;
    private const int AdviseNoDump = 16;
    private const nint MapFailed = -1;

    // By length, the addresses of disposed segments. A span that a caller kept past its vector's end must not crash the process, so those
    // addresses stay mapped, to pages of zeros, until another segment takes them.
    private static readonly ConcurrentDictionary<long, ConcurrentStack<nint>> s_vacant = [];

    private readonly SafeFileHandle? _file;
    private int _isDisposed;

    private Segment(nint address, long lengthBytes, SafeFileHandle? file, SegmentName name)
    {
        Address = (byte*)address;
        LengthBytes = lengthBytes;
        Name = name;
        _file = file;
    }

    public byte* Address { get; }

    public long LengthBytes { get; }

    /// <summary>Good for as long as its creator has not disposed it.</summary>
    public SegmentName Name { get; }

    /// <returns>Null if the system gives none.</returns>
    public static Segment? TryCreate(long lengthBytes) => AnonymousFile.UnlessRefused(() =>
    {
        if (AnonymousFile.TryCreate() is not var (file, name))
            return null;
        RandomAccess.SetLength(file, lengthBytes);
        if (TryMap(file, lengthBytes) is { } address)
            return new Segment(address, lengthBytes, file, name);
        file.Dispose();
        return null;
    });

    /// <returns>Null if that process is another user's or in another container.</returns>
    public static Segment? TryOpen(SegmentName name) => AnonymousFile.UnlessRefused(() =>
    {
        using SafeFileHandle? file = AnonymousFile.TryOpen(name);
        if (file is null)
            return null;
        long lengthBytes = RandomAccess.GetLength(file);
        return TryMap(file, lengthBytes) is { } address ? new Segment(address, lengthBytes, file: null, name) : null;
    });

    /// <summary>Gives the system back the whole pages of a range that no process uses.</summary>
    public void Discard(long startBytes, long endBytes)
    {
        long pageBytes = Environment.SystemPageSize;
        long first = (startBytes + pageBytes - 1) & -pageBytes;
        long end = endBytes & -pageBytes;
        if (first < end)
            _ = Advise((nint)(Address + first), (nuint)(end - first), AdviseRemove);
    }

    public void Dispose()
    {
        if (Interlocked.Exchange(ref _isDisposed, 1) == 1)
            return;
        _file?.Dispose();
        if (Map((nint)Address, (nuint)LengthBytes, MayRead, MapPrivate | MapAnonymous | MapFixed, descriptor: -1, 0) != MapFailed)
            s_vacant.GetOrAdd(LengthBytes, _ => []).Push((nint)Address);
    }

    private static nint? TryMap(SafeFileHandle file, long lengthBytes)
    {
        nint vacant = 0;
        bool reuses = s_vacant.TryGetValue(lengthBytes, out ConcurrentStack<nint>? addresses) && addresses.TryPop(out vacant);
        int flags = reuses ? MapShared | MapFixed : MapShared;
        nint address = Map(vacant, (nuint)lengthBytes, MayRead | MayWrite, flags, (int)file.DangerousGetHandle(), 0);
        if (address == MapFailed)
            return null;
        // A core dump would touch every page, and so allocate them all. Huge pages are only advice, which most systems decline here.
        _ = Advise(address, (nuint)lengthBytes, AdviseNoDump);
        _ = Advise(address, (nuint)lengthBytes, AdviseHugePages);
        return address;
    }

    // .NET's own mapped files cannot be placed at an address, and are unmapped by a finalizer while spans may still point into them.
    [LibraryImport("libc", EntryPoint = "mmap")]
    private static partial nint Map(nint address, nuint length, int protection, int flags, int descriptor, nint offset);

    [LibraryImport("libc", EntryPoint = "madvise")]
    private static partial int Advise(nint address, nuint length, int advice);
}
