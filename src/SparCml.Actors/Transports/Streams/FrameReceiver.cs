using SparCml.Actors.Messages;
using SparCml.Kernels.Memory;

namespace SparCml.Actors.Transports;

/// <summary>Reads a channel's frames as messages. A payload is read straight into a pooled buffer.</summary>
internal sealed class FrameReceiver(IByteChannel channel, int peer, BufferPool pool) : IDisposable
{
    // Enough for a small message in one read, and little to copy when a large payload follows the header.
    private const int ReadAheadBytes = 4096;

    private readonly IPayloadLane? _lane = channel.Lane;
    private byte[] _input = new byte[2 * ReadAheadBytes];
    private int _inputStart;
    private int _inputEnd;

    // The frame under way. Its header lies in the input, which is not read into while a payload is due.
    private Memory<byte> _header;
    private Lease _payload;
    private int _payloadFilledBytes;
    private bool _payloadIsTable;
    private bool _tookFromLane;
    private long _payloadReads;

    /// <inheritdoc cref="ITransport.PayloadProgress"/>
    public long PayloadProgress => _payloadReads + (_header.IsEmpty ? 0 : channel.UndeliveredProgress);

    /// <summary>Reads once, and delivers the messages that are then whole. A large one is thus summed while it is in the cache.</summary>
    /// <returns>Whether any byte came.</returns>
    public bool Receive(ITransportSink sink)
    {
        // Payloads in the lane are handed over one at a time, so that each is summed and given back before the next is taken.
        // The frames behind it may then be in the input already.
        bool mayHaveFramesBuffered = _tookFromLane;
        _tookFromLane = false;
        if (!mayHaveFramesBuffered && (_header.IsEmpty ? ReadAhead() : ReadPayload()) == 0)
            return false;
        while (!_tookFromLane && TryReadHeader() && TryReadPayload())
            DeliverFrame(sink);
        return true;
    }

    public void Dispose() => _payload.Dispose();

    private void DeliverFrame(ITransportSink sink)
    {
        Message message = _payloadIsTable ? _lane!.Take(_header, _payload.Bytes, peer) : MessageReader.Read(_header, _payload, peer);
        _tookFromLane = _payloadIsTable;
        _payload.Dispose();
        _payload = default;
        _header = default;
        sink.Deliver(message);
    }

    private int ReadAhead()
    {
        // What is left is less than one header, so the input never grows past the limit on those.
        Span<byte> left = _input.AsSpan(_inputStart.._inputEnd);
        if (left.Length + ReadAheadBytes > _input.Length)
            _input = new byte[Frame.PrefixBytes + Frame.MaxHeaderBytes + ReadAheadBytes];
        left.CopyTo(_input);
        int readBytes = channel.Read(_input.AsSpan(left.Length, ReadAheadBytes));
        _inputStart = 0;
        _inputEnd = left.Length + readBytes;
        return readBytes;
    }

    private int ReadPayload()
    {
        int readBytes = channel.Read(_payload.Bytes[_payloadFilledBytes..]);
        _payloadFilledBytes += readBytes;
        _payloadReads += readBytes > 0 ? 1 : 0;
        return readBytes;
    }

    private bool TryReadPayload()
    {
        if (_payloadFilledBytes < _payload.LengthBytes)
            ReadPayload();
        return _payloadFilledBytes == _payload.LengthBytes;
    }

    private bool TryReadHeader()
    {
        if (!_header.IsEmpty)
            return true;
        Memory<byte> buffered = _input.AsMemory(_inputStart.._inputEnd);
        if (buffered.Length < Frame.PrefixBytes)
            return false;
        (int headerBytes, int payloadBytes) = Frame.ReadPrefix(buffered.Span, allowsTable: _lane is { ReadsPeersRegion: true });
        int payloadAt = Frame.PrefixBytes + headerBytes;
        if (buffered.Length < payloadAt)
            return false;

        _header = buffered[Frame.PrefixBytes..payloadAt];
        _payloadIsTable = Frame.HasTable(buffered.Span);
        _payload = pool.Rent<byte>(payloadBytes);
        _payloadFilledBytes = Math.Min(payloadBytes, buffered.Length - payloadAt);
        buffered.Span.Slice(payloadAt, _payloadFilledBytes).CopyTo(_payload.Bytes);
        _inputStart += payloadAt + _payloadFilledBytes;
        return true;
    }
}
