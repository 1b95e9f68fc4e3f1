namespace SparCml.Learning.Common;

/// <summary>A holder saves the whole piece into this stream, which sends the holder's own blocks and passes over the rest.</summary>
internal sealed class StripeWriter(Stripes stripes) : OneWayStream
{
    private readonly Queue<(Task Call, byte[] Buffer)> _inFlight = new();
    private byte[]? _filling;
    private long _passedBytes;

    public override bool CanWrite => true;

    public override long Position => _passedBytes;

    public override void Write(byte[] buffer, int offset, int count) => Write(buffer.AsSpan(offset, count));

    public override void Write(ReadOnlySpan<byte> buffer)
    {
        if (_passedBytes + buffer.Length > stripes.Digest.LengthBytes)
            throw Changed();
        while (!buffer.IsEmpty)
        {
            (long block, long filled) = Math.DivRem(_passedBytes, Stripes.BlockBytes);
            ReadOnlySpan<byte> part = buffer[..Math.Min(buffer.Length, stripes.LengthOf(block) - (int)filled)];
            if (stripes.IsMine(block))
                Fill(block, (int)filled, part);
            _passedBytes += part.Length;
            buffer = buffer[part.Length..];
        }
    }

    /// <summary>Waits for the last blocks.</summary>
    public void Finish()
    {
        if (_passedBytes != stripes.Digest.LengthBytes)
            throw Changed();
        while (_inFlight.Count > 0)
            AwaitOldest();
    }

    private static InvalidOperationException Changed() => new("The training's state has changed while the ranks were healing.");

    private void Fill(long block, int filled, ReadOnlySpan<byte> part)
    {
        _filling ??= _inFlight.Count < Stripes.BlocksInFlight ? stripes.CreateBuffer() : AwaitOldest();
        part.CopyTo(_filling.AsSpan(filled));
        if (filled + part.Length < stripes.LengthOf(block))
            return;
        _inFlight.Enqueue((stripes.SendAsync(block, _filling), _filling));
        _filling = null;
    }

    /// <returns>Its buffer, which is free again.</returns>
    private byte[] AwaitOldest()
    {
        (Task call, byte[] buffer) = _inFlight.Dequeue();
        stripes.Wait(call);
        return buffer;
    }
}
