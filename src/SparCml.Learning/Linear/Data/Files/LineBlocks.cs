namespace SparCml.Learning.Linear;

/// <summary>Reads a stream in blocks of whole lines, each ending in a line feed. The same bytes always give the same blocks.</summary>
internal sealed class LineBlocks(Stream stream)
{
    public const int MaxLineBytes = 1 << 28;

    private const int BlockBytes = 1 << 18;

    // One byte stays free, for the line feed that a last line may lack.
    private byte[] _buffer = new byte[BlockBytes + 1];
    private long _leftBytes = long.MaxValue;
    private int _given;
    private int _filled;

    /// <summary>The lines that begin within one of <paramref name="parts"/> equal byte ranges of a seekable stream.</summary>
    public static LineBlocks OfRange(Stream stream, int part, int parts)
    {
        long end = LineStart(stream, stream.Length * (part + 1) / parts);
        long start = LineStart(stream, stream.Length * part / parts);
        stream.Position = start;
        return new LineBlocks(stream) { _leftBytes = end - start };
    }

    /// <returns>Empty at the end; valid until the next call.</returns>
    public ReadOnlySpan<byte> Next()
    {
        _buffer.AsSpan(_given.._filled).CopyTo(_buffer);
        _filled -= _given;
        while (true)
        {
            int wanted = (int)Math.Min(_leftBytes, _buffer.Length - 1 - _filled);
            int read = stream.ReadAtLeast(_buffer.AsSpan(_filled, wanted), wanted, throwOnEndOfStream: false);
            _filled += read;
            _leftBytes = read < wanted ? 0 : _leftBytes - read;
            EndLinesAtBareReturns();
            if (_leftBytes == 0 && _filled > 0 && _buffer[_filled - 1] != '\n')
                _buffer[_filled++] = (byte)'\n';
            _given = _buffer.AsSpan(0, _filled).LastIndexOf((byte)'\n') + 1;
            if (_given > 0 || _leftBytes == 0)
                return _buffer.AsSpan(0, _given);
            if (_filled >= MaxLineBytes)
                throw new InvalidDataException($"it has a line longer than the limit of {MaxLineBytes >> 20} MiB");
            Array.Resize(ref _buffer, (2 * _filled) + 1);
        }
    }

    /// <summary>The last byte stays as it is, since a line feed may follow it.</summary>
    private void EndLinesAtBareReturns()
    {
        Span<byte> rest = _buffer.AsSpan(0, _filled);
        for (int at = rest.IndexOf((byte)'\r'); at >= 0 && at + 1 < rest.Length; at = rest.IndexOf((byte)'\r'))
        {
            if (rest[at + 1] != '\n')
                rest[at] = (byte)'\n';
            rest = rest[(at + 1)..];
        }
    }

    private static long LineStart(Stream stream, long from)
    {
        if (from == 0)
            return 0;
        Span<byte> window = stackalloc byte[4096];
        stream.Position = from - 1;
        for (int read; (read = stream.Read(window)) > 0;)
        {
            int at = window[..read].IndexOfAny((byte)'\n', (byte)'\r');
            if (at < 0)
                continue;
            long next = stream.Position - read + at + 1;
            stream.Position = next;
            return window[at] == '\r' && stream.ReadByte() == '\n' ? next + 1 : next;
        }

        return stream.Length;
    }
}
