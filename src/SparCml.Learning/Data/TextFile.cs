using System.Text;
using ICSharpCode.SharpZipLib.BZip2;
using ICSharpCode.SharpZipLib.GZip;

namespace SparCml.Learning.Data;

/// <summary>Opens a data file as UTF-8, whatever it is compressed or encoded with. Its first bytes tell, not its name.</summary>
internal static class TextFile
{
    /// <summary>The file itself, or a folder's files in order of name, without hidden ones and markers such as <c>_SUCCESS</c>.</summary>
    public static string[] List(string path)
    {
        if (!Directory.Exists(path))
            return File.Exists(path) ? [path] : throw new InvalidDataException("there is no such file or folder");
        return [.. Directory.GetFiles(path).Where(file => Path.GetFileName(file)[0] is not ('.' or '_')).Order(StringComparer.Ordinal)];
    }

    /// <returns>A stream that can seek only if the file is plain UTF-8.</returns>
    public static Stream Open(string path)
    {
        var file = new FileStream(path, FileMode.Open, FileAccess.Read, FileShare.Read, bufferSize: 0, FileOptions.SequentialScan);
        if (!file.CanSeek)
        {
            file.Dispose();
            throw new InvalidDataException("it is a pipe, and ranks need a file that they can read in parts and more than once");
        }

        Encoding? wide;
        using (Stream probe = Decompress(File.OpenRead(path)))
            wide = WideEncoding(Head(probe));
        Stream bytes = Decompress(file);
        return wide is null ? bytes : Encoding.CreateTranscodingStream(bytes, wide, Encoding.UTF8);
    }

    private static byte[] Head(Stream stream)
    {
        byte[] head = new byte[4];
        return head[..stream.ReadAtLeast(head, head.Length, throwOnEndOfStream: false)];
    }

    private static Stream Decompress(FileStream file)
    {
        byte[] head = Head(file);
        file.Position = 0;
        return head switch
        {
            [0x1F, 0x8B, ..] =>
                new Members(file, inner => new GZipInputStream(inner, 1 << 16) { IsStreamOwner = false }, readsAllMembers: true),
            [(byte)'B', (byte)'Z', (byte)'h', ..] =>
                new Members(file, inner => new BZip2InputStream(inner) { IsStreamOwner = false }, readsAllMembers: false),
            [0xFD, (byte)'7', ..] or [0x28, 0xB5, 0x2F, 0xFD] or [(byte)'P', (byte)'K', 3, 4] => Refuse(),
            _ => file,
        };

        Stream Refuse()
        {
            file.Dispose();
            throw new InvalidDataException("it is compressed with xz, zstd or zip; unpack it, or use gzip or bzip2");
        }
    }

    private static Encoding? WideEncoding(byte[] head) => head switch
    {
        [0xFF, 0xFE, 0, 0] or [> 0, 0, 0, 0] => Encoding.UTF32,
        [0, 0, 0xFE, 0xFF] => new UTF32Encoding(bigEndian: true, byteOrderMark: false),
        [0xFF, 0xFE, ..] or [> 0, 0, ..] => Encoding.Unicode,
        [0xFE, 0xFF, ..] or [0, > 0, ..] => Encoding.BigEndianUnicode,
        _ => null,
    };

    /// <summary>Reads on through compressed streams that follow one another, as parallel compressors write them.</summary>
    private sealed class Members(FileStream file, Func<Stream, Stream> open, bool readsAllMembers) : Stream
    {
        private readonly BufferedStream _compressed = new(file, 1 << 16);
        private Stream? _member;

        public override bool CanRead => true;

        public override bool CanSeek => false;

        public override bool CanWrite => false;

        public override long Length => throw new NotSupportedException();

        public override long Position { get => throw new NotSupportedException(); set => throw new NotSupportedException(); }

        public override int Read(byte[] buffer, int offset, int count)
        {
            try
            {
                int read;
                while ((read = (_member ??= open(_compressed)).Read(buffer, offset, count)) == 0 && !readsAllMembers
                    && _compressed.Position < _compressed.Length)
                    _member = null;
                return read;
            }
            catch (Exception e) when (e is not OutOfMemoryException)
            {
                throw new InvalidDataException("its compressed data is damaged or cut short", e);
            }
        }

        public override void Flush()
        {
        }

        public override long Seek(long offset, SeekOrigin origin) => throw new NotSupportedException();

        public override void SetLength(long value) => throw new NotSupportedException();

        public override void Write(byte[] buffer, int offset, int count) => throw new NotSupportedException();

        protected override void Dispose(bool disposing)
        {
            _member?.Dispose();
            _compressed.Dispose();
            base.Dispose(disposing);
        }
    }
}
