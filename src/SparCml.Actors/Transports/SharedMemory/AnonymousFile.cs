using System.Runtime.InteropServices;
using Microsoft.Win32.SafeHandles;

namespace SparCml.Actors.Transports;

/// <summary>What another process needs to open an <see cref="AnonymousFile"/>. The default stands for none.</summary>
[StructLayout(LayoutKind.Sequential, Pack = 1)]
internal readonly record struct SegmentName(int Process, int Descriptor, Guid Id);

/// <summary>A file in memory (<c>memfd_create</c>), which the other processes of its user open through <c>/proc</c>, on Linux.</summary>
/// <remarks>
/// Having no name, it cannot outlive the last process that has it, however that ends; and it takes no room in <c>/dev/shm</c>, however
/// small that is.
/// </remarks>
internal static partial class AnonymousFile
{
    private const uint CloseOnExec = 1;

    /// <returns>Null if the system gives none. The name is good until the handle is disposed.</returns>
    public static (SafeFileHandle File, SegmentName Name)? TryCreate()
    {
        var id = Guid.NewGuid();
        if (!OperatingSystem.IsLinux() || Create($"sparcml-{id:N}", CloseOnExec) is not (>= 0 and var descriptor))
            return null;
        var file = new SafeFileHandle(descriptor, ownsHandle: true);
        File.SetUnixFileMode(file, UnixFileMode.UserRead | UnixFileMode.UserWrite);
        return (file, new SegmentName(Environment.ProcessId, descriptor, id));
    }

    /// <returns>Null if that process is in another container, or no longer has the file.</returns>
    public static SafeFileHandle? TryOpen(SegmentName name)
    {
        // In another process namespace the same numbers mean some other file, which must not even be opened.
        string path = $"/proc/{name.Process}/fd/{name.Descriptor}";
        return name != default && new FileInfo(path).LinkTarget == $"/memfd:sparcml-{name.Id:N} (deleted)"
            ? File.OpenHandle(path, FileMode.Open, FileAccess.ReadWrite, FileShare.ReadWrite)
            : null;
    }

    /// <returns>Null if the system refuses something, as it does for another user's file.</returns>
    public static T? UnlessRefused<T>(Func<T?> get)
        where T : class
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
    private static partial int Create(string name, uint flags);
}
