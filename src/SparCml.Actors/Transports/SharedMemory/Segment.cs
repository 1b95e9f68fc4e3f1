using System.IO.MemoryMappedFiles;
using System.Runtime.InteropServices;
using Microsoft.Win32.SafeHandles;

namespace SparCml.Actors.Transports;

/// <summary>Memory that two processes of one user share, on Linux.</summary>
/// <remarks>
/// It is an anonymous file (<c>memfd_create</c>), which the peer opens through <c>/proc</c>. Having no name, it cannot outlive the last
/// process that maps it, however that ends; and it takes no room in <c>/dev/shm</c>, however small that is.
/// </remarks>
internal sealed unsafe partial class Segment : IDisposable
{
    private const uint CloseOnExec = 1;

    private readonly SafeFileHandle _file;
    private readonly MemoryMappedViewAccessor _view;

    private Segment(SafeFileHandle file)
    {
        _file = file;
        using var map = MemoryMappedFile.CreateFromFile(
            file, null, 0, MemoryMappedFileAccess.ReadWrite, HandleInheritability.None, leaveOpen: true);
        _view = map.CreateViewAccessor();
    }

    public byte* Address => (byte*)_view.SafeMemoryMappedViewHandle.DangerousGetHandle();

    public long LengthBytes => _view.Capacity;

    public int Descriptor => (int)_file.DangerousGetHandle();

    /// <returns>Null if the system gives none.</returns>
    public static Segment? TryCreate(Guid name, long lengthBytes) => Try(() =>
    {
        if (!OperatingSystem.IsLinux() || CreateAnonymousFile($"sparcml-{name:N}", CloseOnExec) is not (>= 0 and var descriptor))
            return null;
        var file = new SafeFileHandle(descriptor, ownsHandle: true);
        File.SetUnixFileMode(file, UnixFileMode.UserRead | UnixFileMode.UserWrite);
        RandomAccess.SetLength(file, lengthBytes);
        return new Segment(file);
    });

    /// <returns>Null if that process is another user's or in another container.</returns>
    public static Segment? TryOpen(int process, int descriptor, Guid name) => Try(() =>
    {
        // In another process namespace the same numbers mean some other file, which must not even be opened.
        string path = $"/proc/{process}/fd/{descriptor}";
        return new FileInfo(path).LinkTarget == $"/memfd:sparcml-{name:N} (deleted)"
            ? new Segment(File.OpenHandle(path, FileMode.Open, FileAccess.ReadWrite, FileShare.ReadWrite))
            : null;
    });

    public void Dispose()
    {
        _view.Dispose();
        _file.Dispose();
    }

    private static Segment? Try(Func<Segment?> get)
    {
        try
        {
            return get();
        }
        catch (Exception e) when (e is IOException or UnauthorizedAccessException or EntryPointNotFoundException)
        {
            return null;
        }
    }

    [LibraryImport("libc", EntryPoint = "memfd_create", StringMarshalling = StringMarshalling.Utf8)]
    private static partial int CreateAnonymousFile(string name, uint flags);
}
