using System.Buffers.Binary;
using System.IO.Hashing;
using ICSharpCode.SharpZipLib.Zip.Compression;

namespace SparCml.Learning.Linear;

/// <summary>One member of a gzip file (RFC 1952). It takes exactly that member's bytes from the file, and leaves the file open.</summary>
/// <remarks>The gzip streams of .NET and of SharpZipLib both take a damaged later member for the end of the file, without a word.</remarks>
internal sealed class GzipMember : ForwardStream
{
    private const int HasHeaderChecksum = 2;
    private const int HasExtraField = 4;
    private const int HasName = 8;
    private const int HasComment = 16;

    private readonly LookaheadStream _file;
    private readonly Inflater _inflater = new(noHeader: true);
    private readonly Crc32 _checksum = new();
    private int _givenBytes;

    public GzipMember(LookaheadStream file)
        : base(Null)
    {
        _file = file;
        if (Take(10) is not [0x1F, 0x8B, 8, var flags and < 32, ..])
            throw new InvalidDataException("A member has no gzip header.");
        if ((flags & HasExtraField) != 0)
            Take(BinaryPrimitives.ReadUInt16LittleEndian(Take(2)));
        if ((flags & HasName) != 0)
            SkipText();
        if ((flags & HasComment) != 0)
            SkipText();
        if ((flags & HasHeaderChecksum) != 0)
            Take(2);
    }

    public override int Read(byte[] buffer, int offset, int count)
    {
        while (!_inflater.IsFinished && count > 0)
        {
            int length = _inflater.Inflate(buffer, offset, count);
            _checksum.Append(buffer.AsSpan(offset, length));
            if (_inflater.IsFinished)
                CheckTrailer();
            else if (length == 0)
                Feed();
            if (length > 0)
                return length;
        }

        return 0;
    }

    private void Feed()
    {
        if (!_inflater.IsNeedingInput)
            throw new InvalidDataException("A member cannot be inflated.");
        // The inflater may have read up to a word ahead, and that may be of the trailer. So the last bytes stay in the file's buffer.
        int kept = Math.Min(_givenBytes, sizeof(long));
        _file.Skip(_givenBytes - kept);
        ArraySegment<byte> next = _file.Peek(kept + 1);
        if (next.Count == kept)
            throw new EndOfStreamException();
        _inflater.SetInput(next.Array!, next.Offset + kept, next.Count - kept);
        _givenBytes = next.Count;
    }

    private void CheckTrailer()
    {
        _file.Skip(_givenBytes - _inflater.RemainingInput);
        byte[] trailer = Take(8);
        if (BinaryPrimitives.ReadUInt32LittleEndian(trailer) != _checksum.GetCurrentHashAsUInt32()
            || BinaryPrimitives.ReadUInt32LittleEndian(trailer.AsSpan(4)) != (uint)_inflater.TotalOut)
            throw new InvalidDataException("A member's checksum is wrong.");
    }

    private void SkipText()
    {
        while (Take(1) is not [0])
        {
        }
    }

    private byte[] Take(int count)
    {
        byte[] bytes = new byte[count];
        _file.ReadExactly(bytes);
        return bytes;
    }
}
