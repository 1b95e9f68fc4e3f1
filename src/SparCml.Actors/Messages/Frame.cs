using System.Buffers.Binary;

namespace SparCml.Actors.Messages;

/// <summary>A message on a byte stream: two little-endian lengths, a MessagePack header, then the chunks' bytes.</summary>
internal static class Frame
{
    public const int PrefixBytes = 8;
    public const int MostChunks = 256;
    public const int MostHeaderBytes = 32 << 10;
    public const int MostPayloadBytes = 1 << 20;

    /// <summary>Longer texts and lists of ranks are cut to these, so that any header fits.</summary>
    public const int MostTextCharacters = 2000, MostListedRanks = 1024;

    public static void WritePrefix(Span<byte> prefix, int headerBytes, int payloadBytes)
    {
        BinaryPrimitives.WriteInt32LittleEndian(prefix, headerBytes);
        BinaryPrimitives.WriteInt32LittleEndian(prefix[4..], payloadBytes);
    }

    /// <exception cref="InvalidDataException">A length is past its limit.</exception>
    public static (int HeaderBytes, int PayloadBytes) ReadPrefix(ReadOnlySpan<byte> prefix)
    {
        uint header = BinaryPrimitives.ReadUInt32LittleEndian(prefix), payload = BinaryPrimitives.ReadUInt32LittleEndian(prefix[4..]);
        if (header is 0 or > MostHeaderBytes || payload > MostPayloadBytes)
        {
            throw new InvalidDataException(
                $"A frame states {header} header and {payload} payload bytes, "
                + $"and the limits are {MostHeaderBytes} and {MostPayloadBytes}.");
        }

        return ((int)header, (int)payload);
    }
}
