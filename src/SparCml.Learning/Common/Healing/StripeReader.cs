using System.IO.Hashing;

namespace SparCml.Learning.Common;

/// <summary>A piece as it arrives from its holders. No byte is read before its block's hash has been checked.</summary>
/// <remarks>
/// After a loss the calls in flight are left to fail in the regroup, into buffers that nobody else has. Cancelling them would show the
/// other holders another error than the loss.
/// </remarks>
internal sealed class StripeReader(Stripes stripes) : OneWayStream
{
    // Bounds the memory. With more than 16 holders, the receiver's own link is what limits it.
    private const int MaxInFlight = 64;

    private readonly Queue<(Task Call, byte[] Buffer)> _inFlight = new();
    private readonly XxHash3 _hash = new();
    private long _requested;
    private long _passedBytes;
    private byte[]? _current;
    private ReadOnlyMemory<byte> _unread;

    public override bool CanRead => true;

    public override long Length => stripes.Digest.LengthBytes;

    public override long Position => _passedBytes;

    public override int Read(byte[] buffer, int offset, int count) => Read(buffer.AsSpan(offset, count));

    public override int Read(Span<byte> buffer)
    {
        if (_unread.IsEmpty && _passedBytes < Length)
            TakeNextBlock();
        int count = Math.Min(buffer.Length, _unread.Length);
        _unread.Span[..count].CopyTo(buffer);
        _unread = _unread[count..];
        _passedBytes += count;
        return count;
    }

    private void TakeNextBlock()
    {
        int window = Math.Min(MaxInFlight, Stripes.BlocksInFlight * stripes.HolderCount);
        while (_inFlight.Count < window && _requested < stripes.BlockCount)
        {
            byte[] buffer = _current ?? stripes.CreateBuffer();
            _current = null;
            _inFlight.Enqueue((stripes.ReceiveAsync(_requested++, buffer), buffer));
        }

        long block = _passedBytes / Stripes.BlockBytes;
        (Task call, _current) = _inFlight.Dequeue();
        stripes.Wait(call);
        if (!stripes.IsIntact(block, _current))
            throw new InvalidDataException($"A block from rank {stripes.HolderOf(block)} has arrived damaged.");
        _unread = _current.AsMemory(0, stripes.LengthOf(block));
        _hash.Append(_unread.Span);
        if (block == stripes.BlockCount - 1 && _hash.GetCurrentHashAsUInt64() != stripes.Digest.Hash)
            throw new InvalidDataException("Its blocks do not have the hash that its holders gave, so it has changed on one of them.");
    }
}
