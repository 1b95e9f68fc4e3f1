using System.Buffers;
using System.Net.Sockets;

namespace SparCml.Actors.Transports;

/// <summary>
/// The stream under a handshake and under TLS. It blocks until <see cref="StopBlocking"/>; from then on the rank's loop pumps it.
/// </summary>
internal sealed class SocketStream(Socket socket) : Stream
{
    private readonly ArrayBufferWriter<byte> _output = new();
    private SocketChannel? _channel;
    private int _outputSent;
    private (Memory<byte> Buffer, TaskCompletionSource<int> Done)? _read;

    public bool HasOutput => _outputSent < _output.WrittenCount;

    public override bool CanRead => true;

    public override bool CanSeek => false;

    public override bool CanWrite => true;

    public override long Length => throw new NotSupportedException();

    public override long Position { get => throw new NotSupportedException(); set => throw new NotSupportedException(); }

    public SocketChannel StopBlocking() => _channel = new SocketChannel(socket);

    public override int Read(Span<byte> buffer) => socket.Receive(buffer);

    public override int Read(byte[] buffer, int offset, int count) => Read(buffer.AsSpan(offset, count));

    public override ValueTask<int> ReadAsync(Memory<byte> buffer, CancellationToken cancellationToken = default)
    {
        if (buffer.IsEmpty)
            return new(0);
        if (_channel!.Read(buffer.Span) is > 0 and var read)
            return new(read);
        _read = (buffer, new TaskCompletionSource<int>());
        return new(_read.Value.Done.Task);
    }

    /// <summary>Completes a read that found nothing before, which runs the reader on to its next one.</summary>
    public void PumpInput()
    {
        if (_read is var (buffer, done) && _channel!.Read(buffer.Span) is > 0 and var read)
        {
            _read = null;
            done.SetResult(read);
        }
    }

    public override void Write(ReadOnlySpan<byte> buffer)
    {
        if (_channel is null)
            socket.Send(buffer);
        else
            _output.Write(buffer);
    }

    public override void Write(byte[] buffer, int offset, int count) => Write(buffer.AsSpan(offset, count));

    public void PumpOutput()
    {
        if (!HasOutput)
            return;
        _outputSent += _channel!.Write(_output.WrittenSpan[_outputSent..]);
        if (_outputSent == _output.WrittenCount)
        {
            _output.ResetWrittenCount();
            _outputSent = 0;
        }
    }

    public override void Flush()
    {
    }

    public override long Seek(long offset, SeekOrigin origin) => throw new NotSupportedException();

    public override void SetLength(long value) => throw new NotSupportedException();
}
