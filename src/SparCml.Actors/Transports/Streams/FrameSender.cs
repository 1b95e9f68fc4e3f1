using System.Runtime.InteropServices;
using SparCml.Actors.Messages;
using SparCml.Kernels.Memory;

namespace SparCml.Actors.Transports;

/// <summary>Writes messages to a channel as frames. A payload is written from the buffers that it lies in.</summary>
/// <remarks>
/// A message that has been framed is bound to go out whole and next. So messages are framed as late as can be, and until then wait
/// where an urgent one can pass them and a failed call can take them back.
/// </remarks>
internal sealed class FrameSender(IByteChannel channel, BufferPool pool) : IDisposable
{
    // Small messages are framed together up to this size, so that they share a system call.
    private const int BatchBytes = 32 << 10;

    // After so many writes, the rank turns to what is arriving.
    private const int MaxWritesPerFlush = 4;

    private readonly IPayloadLane? _lane = channel.Lane;
    private readonly SendQueue _waiting = new();
    private readonly List<Lease> _framed = [];
    private int _writtenOfFirstBytes;
    private long _unwrittenBytes;

    public bool HasOutput => _unwrittenBytes > 0 || !_waiting.IsEmpty || channel.HasOutput;

    /// <summary>Takes over the message.</summary>
    public void Send(Message message)
    {
        bool wasIdle = !HasOutput;
        _waiting.Enqueue(new Queued(message));
        if (wasIdle)
            Flush();
    }

    /// <returns>Whether any byte left.</returns>
    public bool Flush()
    {
        bool moved = false;
        for (int writes = 0; writes < MaxWritesPerFlush; writes++)
        {
            FrameWaitingMessages();
            if (_unwrittenBytes == 0 && !channel.HasOutput)
                break;
            int writtenBytes = channel.Write(CollectionsMarshal.AsSpan(_framed), _writtenOfFirstBytes);
            ReleaseWritten(writtenBytes);
            moved |= writtenBytes > 0;
            if (_unwrittenBytes > 0 || _waiting.IsEmpty)
                break;
        }

        return moved;
    }

    /// <inheritdoc cref="ITransport.Discard"/>
    public void Discard(CallId? call)
    {
        _waiting.Discard(call);
        for (int i = 0; i < _framed.Count; i++)
        {
            using Lease buffer = _framed[i];
            _framed[i] = buffer.RetainOrCopy(pool);
        }
    }

    public void Dispose()
    {
        _framed.ForEach(buffer => buffer.Dispose());
        _waiting.Dispose();
    }

    private void FrameWaitingMessages()
    {
        while (_unwrittenBytes < BatchBytes && _waiting.TryPeek(out Queued next) && TryFrame(next.Message))
            _waiting.Dequeue().Message.Dispose();
    }

    /// <returns>False if its payload goes by the lane, and has to wait for the receiver.</returns>
    private bool TryFrame(Message message)
    {
        if (message is DataMessage data && _lane is not null)
        {
            if (_lane.HoldsBack(data))
                return false;
            if (_lane.TryLend(data, pool, out Lease table))
            {
                Lease head = MessageWriter.RentHead(message, pool);
                Frame.AnnounceTable(head.Bytes, (int)table.LengthBytes);
                Append(head);
                Append(table);
                return true;
            }
        }

        Append(MessageWriter.RentHead(message, pool));
        if (message is DataMessage { PayloadBytes: > 0 } withPayload)
        {
            foreach (Lease buffer in withPayload.Buffers)
                Append(buffer.Retain());
        }

        return true;
    }

    private void Append(Lease buffer)
    {
        _framed.Add(buffer);
        _unwrittenBytes += buffer.LengthBytes;
    }

    private void ReleaseWritten(int writtenBytes)
    {
        _unwrittenBytes -= writtenBytes;
        _writtenOfFirstBytes += writtenBytes;
        int whole = 0;
        for (; whole < _framed.Count && _writtenOfFirstBytes >= _framed[whole].LengthBytes; whole++)
        {
            _writtenOfFirstBytes -= (int)_framed[whole].LengthBytes;
            _framed[whole].Dispose();
        }

        _framed.RemoveRange(0, whole);
    }
}
