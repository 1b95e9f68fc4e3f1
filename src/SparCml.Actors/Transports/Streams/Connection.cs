using System.Runtime.InteropServices;
using SparCml.Actors.Messages;
using SparCml.Kernels.Memory;

namespace SparCml.Actors.Transports;

/// <summary>
/// Frames messages over a channel. A payload is written from the buffers that it lies in, and read straight into a pooled one.
/// </summary>
internal sealed class Connection(IByteChannel channel, MessageWriter writer, BufferPool pool) : IDisposable
{
    // Enough for a small message in one read, and little to copy when a large payload follows the header.
    private const int ReadAheadBytes = 4096;

    private readonly IPayloadLane? _lane = channel as IPayloadLane;
    private readonly Queue<Message> _waiting = new();
    private readonly List<Lease> _output = [];
    private readonly byte[] _input = new byte[Frame.PrefixBytes + Frame.MostHeaderBytes + ReadAheadBytes];
    private int _outputFirst;
    private int _outputSkipBytes;
    private int _inputStart;
    private int _inputEnd;
    private Memory<byte> _header;
    private Lease _payload;
    private int _payloadFilled;
    private bool _cameByLane;

    public IByteChannel Channel => channel;

    public bool HasOutput => _waiting.Count > 0 || _outputFirst < _output.Count || channel.HasOutput;

    /// <summary>Takes over the message.</summary>
    public void Send(Message message)
    {
        bool wasIdle = !HasOutput;
        _waiting.Enqueue(message);
        if (wasIdle)
            Flush();
    }

    /// <returns>Whether any byte left.</returns>
    public bool Flush()
    {
        while (_waiting.TryPeek(out Message? next) && TryFrame(next))
            _waiting.Dequeue().Dispose();
        if (_outputFirst == _output.Count && !channel.HasOutput)
            return false;
        int written = channel.Write(CollectionsMarshal.AsSpan(_output)[_outputFirst..], _outputSkipBytes);
        for (_outputSkipBytes += written; _outputFirst < _output.Count
            && _outputSkipBytes >= _output[_outputFirst].LengthBytes; _outputFirst++)
        {
            _outputSkipBytes -= (int)_output[_outputFirst].LengthBytes;
            _output[_outputFirst].Dispose();
        }

        if (2 * _outputFirst >= _output.Count)
        {
            _output.RemoveRange(0, _outputFirst);
            _outputFirst = 0;
        }

        return written > 0;
    }

    /// <summary>
    /// Reads once, and delivers the messages that are then complete. A large one is thus summed while it is still in the cache.
    /// </summary>
    /// <returns>Whether any byte came.</returns>
    public bool Receive(int peer, ITransportSink sink)
    {
        // Payloads in the lane are handed over one at a time, so that each is summed and given back before the next is taken.
        if (!_cameByLane && (_header.IsEmpty ? ReadAhead() : ReadPayload()) == 0)
            return false;
        _cameByLane = false;
        while (!_cameByLane && (!_header.IsEmpty || BeginFrame())
            && (_payloadFilled == _payload.LengthBytes || (ReadPayload() > 0 && _payloadFilled == _payload.LengthBytes)))
        {
            Message message = MessageReader.Read(_header, _payload);
            _payload.Dispose();
            (_header, _payload) = (default, default);
            message.Source = peer;
            sink.Deliver(message);
        }

        return true;
    }

    public void Dispose()
    {
        foreach (Lease bytes in _output.Skip(_outputFirst))
            bytes.Dispose();
        foreach (Message message in _waiting)
            message.Dispose();
        _payload.Dispose();
        channel.Dispose();
    }

    private bool TryFrame(Message message)
    {
        if (message is DataMessage data && _lane?.Carries(data.PayloadBytes) == true)
        {
            if (!_lane.TryPut(data, out byte place))
                return false;
            _output.Add(writer.RentHead(message, pool, spareBytes: 1));
            _output[^1].Bytes[^1] = place;
            return true;
        }

        _output.Add(writer.RentHead(message, pool));
        foreach (Lease bytes in (message as DataMessage)?.Buffers ?? [])
            _output.Add(bytes.Share());
        return true;
    }

    private int ReadAhead()
    {
        _input.AsSpan(_inputStart.._inputEnd).CopyTo(_input);
        (_inputStart, _inputEnd) = (0, _inputEnd - _inputStart);
        int read = channel.Read(_input.AsSpan(_inputEnd, ReadAheadBytes));
        _inputEnd += read;
        return read;
    }

    private int ReadPayload()
    {
        int read = channel.Read(_payload.Bytes[_payloadFilled..]);
        _payloadFilled += read;
        return read;
    }

    private bool BeginFrame()
    {
        Memory<byte> buffered = _input.AsMemory(_inputStart.._inputEnd);
        if (buffered.Length < Frame.PrefixBytes)
            return false;
        (int headerBytes, int payloadBytes) = Frame.ReadPrefix(buffered.Span);
        int payloadAt = Frame.PrefixBytes + headerBytes;
        bool isInLane = _lane?.Carries(payloadBytes) == true;
        if (buffered.Length < payloadAt + (isInLane ? 1 : 0))
            return false;
        _header = buffered[Frame.PrefixBytes..payloadAt];
        if (isInLane)
        {
            (_payload, _payloadFilled, _cameByLane) = (_lane!.Take(buffered.Span[payloadAt], payloadBytes, pool), payloadBytes, true);
            _inputStart += payloadAt + 1;
            return true;
        }

        _payload = pool.Rent<byte>(payloadBytes);
        _payloadFilled = Math.Min(payloadBytes, buffered.Length - payloadAt);
        buffered.Span.Slice(payloadAt, _payloadFilled).CopyTo(_payload.Bytes);
        _inputStart += payloadAt + _payloadFilled;
        return true;
    }
}
