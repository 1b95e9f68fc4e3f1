using System.Runtime.InteropServices;
using System.Text;
using Microsoft.Win32.SafeHandles;

namespace SparCml.Learning.Linear;

/// <summary>Opens a data file as UTF-8, whatever it is compressed or encoded with.</summary>
internal static partial class TextFile
{
    private const int TarMarkAt = 257;
    private const int HeadBytes = 512;

    /// <summary>Opens a file that is to be read in parts, and more than once.</summary>
    /// <returns>A stream that can seek only if the file is plain UTF-8.</returns>
    public static Stream Open(string path) => Decode(OpenRegular(path));

    /// <summary>The bytes of a file as they are.</summary>
    /// <exception cref="InvalidDataException">It is a pipe.</exception>
    public static FileStream OpenRegular(string path) => IsPipe(path)
        ? throw new InvalidDataException("it is a pipe, and ranks need a file that they can read in parts and more than once")
        : new FileStream(path, FileMode.Open, FileAccess.Read, FileShare.Read, bufferSize: 0, FileOptions.SequentialScan);

    /// <summary>Takes over a stream of a file's bytes, which may be a pipe.</summary>
    public static Stream Decode(Stream raw)
    {
        try
        {
            var file = new LookaheadStream(raw);
            LookaheadStream bytes = Decompression.Of(file) is { } unpacked ? new LookaheadStream(unpacked) : file;
            ReadOnlySpan<byte> head = bytes.Peek(HeadBytes);
            if (head.Length > TarMarkAt && head[TarMarkAt..].StartsWith("ustar"u8) && head.Contains((byte)0))
                throw new InvalidDataException("it is a tar archive; unpack it, and name the file or the folder that it holds");
            if (WideEncoding(head) is { } wide)
                return Encoding.CreateTranscodingStream(bytes, wide, Encoding.UTF8);
            if (bytes != file || !raw.CanSeek)
                return bytes;
            raw.Position = 0;
            return raw;
        }
        catch
        {
            raw.Dispose();
            throw;
        }
    }

    /// <summary>Opening a named pipe in the usual way waits for a writer, and only one of several ranks would get one.</summary>
    private static bool IsPipe(string path)
    {
        if (OperatingSystem.IsWindows())
            return false;
        int doNotWait = OperatingSystem.IsLinux() ? 0x800 : 0x4;
        int descriptor = OpenDescriptor(path, doNotWait);
        if (descriptor < 0)
            return false;
        using var handle = new SafeFileHandle(descriptor, ownsHandle: true);
        using var file = new FileStream(handle, FileAccess.Read, bufferSize: 0);
        return !file.CanSeek;
    }

    private static Encoding? WideEncoding(ReadOnlySpan<byte> head) => head switch
    {
        [0xFF, 0xFE, 0, 0, ..] or [> 0, 0, 0, 0, ..] => Encoding.UTF32,
        [0, 0, 0xFE, 0xFF, ..] => new UTF32Encoding(bigEndian: true, byteOrderMark: false),
        [0xFF, 0xFE, ..] or [> 0, 0, ..] => Encoding.Unicode,
        [0xFE, 0xFF, ..] or [0, > 0, ..] => Encoding.BigEndianUnicode,
        _ => null,
    };

    [LibraryImport("libc", EntryPoint = "open", StringMarshalling = StringMarshalling.Utf8)]
    private static partial int OpenDescriptor(string path, int flags);
}
