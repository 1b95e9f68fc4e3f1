using ICSharpCode.SharpZipLib.BZip2;
using ICSharpCode.SharpZipLib.Lzw;
using ICSharpCode.SharpZipLib.Zip;
using ZstdSharp;
using ZstdSharp.Unsafe;

namespace SparCml.Learning.Linear;

/// <summary>Unpacks a compressed file, through all the members that parallel compressors and <c>cat</c> put one after another.</summary>
internal sealed class Decompression : ForwardStream
{
    // What `zstd --long=31` asks for.
    private const int MaxZstdWindowLog = 31;

    private readonly LookaheadStream _file;
    private readonly Func<LookaheadStream, Stream> _openMember;
    private Stream? _member;
    private bool _hasEnded;

    private Decompression(LookaheadStream file, Func<LookaheadStream, Stream> openMember)
        : base(file)
    {
        _file = file;
        _openMember = openMember;
    }

    /// <summary>Takes over the file. Its first bytes tell its format, and not its name.</summary>
    /// <returns>Null if it is not compressed.</returns>
    public static Decompression? Of(LookaheadStream file) => file.Peek(4) switch
    {
        [0x1F, 0x8B, ..] => new(file, source => new GzipMember(source)),
        [0x1F, 0x9D, ..] => new(file, source => new LzwInputStream(source)),
        [(byte)'B', (byte)'Z', (byte)'h', >= (byte)'1' and <= (byte)'9', ..] => new(file, OpenBzip2),
        [0xFD, (byte)'7', (byte)'z', (byte)'X', ..] => new(file, source => new XzMember(source)),
        [0x28, 0xB5, 0x2F, 0xFD, ..] or [>= 0x50 and <= 0x5F, 0x2A, 0x4D, 0x18, ..] => new(file, OpenZstd),
        [(byte)'P', (byte)'K', 3, 4, ..] => new(file, OpenZip),
        _ => null,
    };

    public override int Read(byte[] buffer, int offset, int count)
    {
        try
        {
            while (!_hasEnded && count > 0)
            {
                _member ??= _openMember(_file);
                int read = _member.Read(buffer, offset, count);
                if (read > 0)
                    return read;
                EndMember(_member);
            }

            return 0;
        }
        catch (Exception e) when (e is not (OutOfMemoryException or ArchiveException))
        {
            throw new InvalidDataException("its compressed data is damaged or cut short", e);
        }
    }

    protected override void Dispose(bool disposing)
    {
        _member?.Dispose();
        base.Dispose(disposing);
    }

    private static BZip2InputStream OpenBzip2(LookaheadStream source) => new(source) { IsStreamOwner = false };

    private static DecompressionStream OpenZstd(LookaheadStream source)
    {
        var frames = new DecompressionStream(source, checkEndOfStream: true);
        frames.SetParameter(ZSTD_dParameter.ZSTD_d_windowLogMax, MaxZstdWindowLog);
        return frames;
    }

    private static ZipInputStream OpenZip(LookaheadStream source)
    {
        var archive = new ZipInputStream(source) { IsStreamOwner = false };
        return MovesToFile(archive) ? archive : throw new ArchiveException("it is a zip archive without a file");
    }

    private static bool MovesToFile(ZipInputStream archive)
    {
        while (archive.GetNextEntry() is { } entry)
        {
            if (entry.IsFile)
                return true;
        }

        return false;
    }

    private void EndMember(Stream member)
    {
        if (member is ZipInputStream archive && MovesToFile(archive))
            throw new ArchiveException("it is a zip archive of several files; unpack it, and name the folder");
        _file.SkipZeros();
        _hasEnded = member is ZipInputStream || _file.Peek(1).Count == 0;
        if (!_hasEnded)
            _member = null;
    }

    private sealed class ArchiveException(string message) : IOException(message);
}
