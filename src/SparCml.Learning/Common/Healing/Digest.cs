using System.IO.Hashing;

namespace SparCml.Learning.Common;

/// <summary>The length and the XXH3 of a piece's bytes. The default stands for a piece that was not looked at.</summary>
internal readonly record struct Digest(long LengthBytes, ulong Hash)
{
    public static Digest Of(Action<Stream> write)
    {
        using var stream = new HashingStream();
        write(stream);
        return new Digest(stream.Position, stream.Hash.GetCurrentHashAsUInt64());
    }

    private sealed class HashingStream : OneWayStream
    {
        private long _passedBytes;

        public XxHash3 Hash { get; } = new();

        public override bool CanWrite => true;

        public override long Position => _passedBytes;

        public override void Write(byte[] buffer, int offset, int count) => Write(buffer.AsSpan(offset, count));

        public override void Write(ReadOnlySpan<byte> buffer)
        {
            Hash.Append(buffer);
            _passedBytes += buffer.Length;
        }
    }
}
