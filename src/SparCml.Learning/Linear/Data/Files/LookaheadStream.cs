namespace SparCml.Learning.Linear;

/// <summary>Shows what comes next without taking it, also in a pipe.</summary>
internal sealed class LookaheadStream(Stream source) : ForwardStream(source)
{
    public const int MaxPeekBytes = 1 << 16;

    private readonly byte[] _buffer = new byte[MaxPeekBytes];
    private int _start;
    private int _end;
    private long _taken;

    public override long Position => _taken;

    /// <returns>All that is buffered: at least so many bytes, unless the stream ends before.</returns>
    public ArraySegment<byte> Peek(int bytes)
    {
        if (_end - _start < bytes)
        {
            _buffer.AsSpan(_start.._end).CopyTo(_buffer);
            _end -= _start;
            _start = 0;
            _end += Source.ReadAtLeast(_buffer.AsSpan(_end), bytes - _end, throwOnEndOfStream: false);
        }

        return new ArraySegment<byte>(_buffer, _start, _end - _start);
    }

    /// <summary>Takes bytes that have been peeked at.</summary>
    public void Skip(int bytes)
    {
        _start += bytes;
        _taken += bytes;
    }

    /// <summary>Takes the zeros with which tapes and some tools pad a file.</summary>
    public void SkipZeros()
    {
        while (Peek(1) is [0, ..])
            Skip(1);
    }

    /// <summary>It fills the buffer unless the stream ends, which some decoders rely on.</summary>
    public override int Read(byte[] buffer, int offset, int count)
    {
        int read = 0;
        while (read < count && Peek(1) is { Count: > 0 } next)
        {
            int length = Math.Min(count - read, next.Count);
            next.AsSpan(0, length).CopyTo(buffer.AsSpan(offset + read));
            Skip(length);
            read += length;
        }

        return read;
    }

    /// <summary>It throws at the end, since the decoder of xz would take −1 for a byte, again and again.</summary>
    public override int ReadByte()
    {
        if (Peek(1) is not [var next, ..])
            throw new EndOfStreamException();
        Skip(1);
        return next;
    }
}
