using System.Buffers.Binary;

namespace SparCml.Actors.Messages;

/// <summary>A message on a byte stream: two little-endian lengths, a MessagePack header, then the contents' buffers.</summary>
/// <remarks>Between ranks that share memory, a table that says where the buffers lie may take their place.</remarks>
internal static class Frame
{
    public const int PrefixBytes = 8;
    public const int MaxContents = 512;
    public const int MaxHeaderBytes = 32 << 10;
    public const int MaxPayloadBytes = 1 << 20;

    /// <summary>Longer texts and lists of ranks are cut to these, so that any header fits.</summary>
    public const int MaxTextCharacters = 2000;
    public const int MaxListedRanks = 1024;

    // The top bit of the payload's length.
    private const uint TableFlag = 1u << 31;

    public static void WritePrefix(Span<byte> prefix, int headerBytes, int payloadBytes)
    {
        BinaryPrimitives.WriteInt32LittleEndian(prefix, headerBytes);
        BinaryPrimitives.WriteInt32LittleEndian(prefix[4..], payloadBytes);
    }

    /// <summary>Changes a prefix to say that a table follows the header, and not the buffers.</summary>
    public static void AnnounceTable(Span<byte> prefix, int tableBytes) =>
        BinaryPrimitives.WriteUInt32LittleEndian(prefix[4..], (uint)tableBytes | TableFlag);

    public static bool HasTable(ReadOnlySpan<byte> prefix) => (BinaryPrimitives.ReadUInt32LittleEndian(prefix[4..]) & TableFlag) != 0;

    /// <param name="prefix">The frame's first bytes.</param>
    /// <param name="allowsTable">Whether the link has shared memory. If not, a table counts as a length past the limit.</param>
    /// <exception cref="InvalidDataException">A length is past its limit.</exception>
    public static (int HeaderBytes, int PayloadBytes) ReadPrefix(ReadOnlySpan<byte> prefix, bool allowsTable = false)
    {
        uint header = BinaryPrimitives.ReadUInt32LittleEndian(prefix);
        uint payload = BinaryPrimitives.ReadUInt32LittleEndian(prefix[4..]) & (allowsTable ? ~TableFlag : uint.MaxValue);
        if (header is 0 or > MaxHeaderBytes || payload > MaxPayloadBytes)
        {
            throw new InvalidDataException(
                $"A frame states {header} header and {payload} payload bytes, "
                + $"and the limits are {MaxHeaderBytes} and {MaxPayloadBytes}.");
        }

        return ((int)header, (int)payload);
    }
}
