using System.Diagnostics;
using System.Security.Cryptography;
using Microsoft.Win32.SafeHandles;
using SparCml.Actors.Transports;

namespace SparCml.Actors.Membership;

/// <summary>A node's <see cref="MemberMachine.Testament"/>, in an anonymous file that the ranks of its machine hold open.</summary>
/// <remarks>The file has a length, a SHA-256 and a <see cref="Notice"/>. If a kill cuts a write short, there is no testament.</remarks>
internal sealed class TestamentFile : IDisposable
{
    private const int HeadBytes = sizeof(int) + SHA256.HashSizeInBytes;

    private readonly SafeFileHandle _file;

    private TestamentFile(SafeFileHandle file, TestamentName name)
    {
        _file = file;
        Name = name;
    }

    public TestamentName Name { get; }

    /// <returns>Null if the system gives none. Then nobody vouches for this node's death.</returns>
    public static TestamentFile? TryCreate() => AnonymousFile.UnlessRefused(() => AnonymousFile.TryCreate() is var (file, name)
        ? new TestamentFile(file, new TestamentName(name.Process, name.Descriptor, name.Id))
        : null);

    /// <returns>Null unless its process is alive, and has the same number here.</returns>
    public static TestamentFile? TryOpen(TestamentName name) => AnonymousFile.UnlessRefused(() =>
        AnonymousFile.TryOpen(new SegmentName(name.Process, name.Descriptor, name.Id)) is { } file ? new TestamentFile(file, name) : null);

    public void Write(Status testament)
    {
        byte[] body = ControlCodec.ToBytes(new Notice(testament));
        RandomAccess.Write(_file, [.. BitConverter.GetBytes(body.Length), .. SHA256.HashData(body), .. (ReadOnlySpan<byte>)body], 0);
    }

    /// <summary>Whether the kernel says that its process has ended.</summary>
    /// <remarks>If a new process has the same number by now, the old one is taken to be alive, which is the safe side.</remarks>
    public bool HasOwnerEnded()
    {
        if (AnonymousFile.UnlessRefused(() => File.ReadAllLines($"/proc/{Name.Process}/status")) is not { } status)
            return IsGone(Name.Process);
        // Until its parent has waited for it, a process stays as a zombie. So does a first thread that has ended before the others.
        return status.Contains("State:\tZ (zombie)") && status.Contains("Threads:\t1");
    }

    /// <returns>Null if there is no whole one.</returns>
    public Status? Read()
    {
        byte[] bytes = new byte[RandomAccess.GetLength(_file)];
        if (bytes.Length < HeadBytes || RandomAccess.Read(_file, bytes, 0) != bytes.Length)
            return null;
        int length = BitConverter.ToInt32(bytes);
        if (length < 0 || length > bytes.Length - HeadBytes)
            return null;
        byte[] body = bytes[HeadBytes..(HeadBytes + length)];
        bool isWhole = bytes.AsSpan(sizeof(int)..HeadBytes).SequenceEqual(SHA256.HashData(body));
        return isWhole ? (ControlCodec.FromBytes(body) as Notice)?.Status : null;
    }

    public void Dispose() => _file.Dispose();

    /// <summary>A read may fail for other reasons, such as a lack of descriptors. This asks by a signal 0, which needs none.</summary>
    private static bool IsGone(int process)
    {
        try
        {
            Process.GetProcessById(process).Dispose();
            return false;
        }
        catch (ArgumentException)
        {
            return true;
        }
    }
}
