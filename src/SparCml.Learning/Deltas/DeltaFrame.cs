using System.Buffers.Binary;
using System.IO.Hashing;
using SparCml.Learning.Storage;

namespace SparCml.Learning.Deltas;

/// <summary>A delta's bytes: the frame of a <see cref="ChecksummedFile"/> around a table of entries and their codes.</summary>
internal static class DeltaFrame
{
    private const int Version = 1;
    private const int VersionAt = 8;
    private const int TableLengthAt = 12;
    private const int TableAt = 16;

    private static ReadOnlySpan<byte> Magic => "SPCMLDLT"u8;

    /// <returns>The delta, as parts to lay end to end.</returns>
    public static List<byte[]> Write(IReadOnlyList<DeltaEntry> entries, IEnumerable<byte[]> codes)
    {
        byte[] table = ChecksummedFile.ToBytes(writer =>
        {
            writer.Write7BitEncodedInt(entries.Count);
            foreach (DeltaEntry entry in entries)
                entry.Write(writer);
        });
        List<byte[]> parts = [[.. Magic, .. BitConverter.GetBytes(Version), .. BitConverter.GetBytes(table.Length)], table, .. codes];
        var hash = new XxHash3();
        parts.ForEach(hash.Append);
        parts.Add(BitConverter.GetBytes(hash.GetCurrentHashAsUInt64()));
        return parts;
    }

    /// <returns>The entries, and where the first code begins. The codes fill the rest exactly.</returns>
    /// <exception cref="InvalidDataException">It is no delta, is newer, or is damaged.</exception>
    public static (DeltaEntry[] Entries, long CodesAt) Read(LongMemory delta)
    {
        ReadOnlySpan<byte> head = delta.Slice(0, (int)Math.Min(TableAt, delta.LengthBytes));
        if (!head.StartsWith(Magic[..Math.Min(Magic.Length, head.Length)]))
            throw new InvalidDataException("This is not a SparCML weight delta.");
        if (head.Length == TableAt && BinaryPrimitives.ReadInt32LittleEndian(head[VersionAt..]) is not Version and var found)
            throw new InvalidDataException($"The delta is of format {found}, and this release reads up to format {Version}.");
        long end = delta.LengthBytes - sizeof(ulong);
        if (end < TableAt || HashOf(delta, end) != BinaryPrimitives.ReadUInt64LittleEndian(delta.Slice(end, sizeof(ulong))))
            throw new InvalidDataException("The delta is damaged or cut short: its checksum does not match.");

        int tableBytes = BinaryPrimitives.ReadInt32LittleEndian(head[TableLengthAt..]);
        if (tableBytes < 0 || tableBytes > end - TableAt)
            throw Malformed();
        DeltaEntry[] entries = ReadTable(delta.Slice(TableAt, tableBytes).ToArray());
        long codeBytes = entries.Sum(entry => entry.CodeLengths.Sum(length => (long)(uint)length));
        return TableAt + tableBytes + codeBytes == end ? (entries, TableAt + (long)tableBytes) : throw Malformed();
    }

    /// <summary>For a delta whose checksum is right, and so was made wrongly.</summary>
    public static InvalidDataException Malformed(string how = "its lengths do not add up") => new($"The delta is not well-formed: {how}.");

    private static DeltaEntry[] ReadTable(byte[] table)
    {
        using var reader = new BinaryReader(new MemoryStream(table));
        try
        {
            List<DeltaEntry> entries = [];
            for (int left = DeltaEntry.ReadCount(reader); left > 0; left--)
                entries.Add(DeltaEntry.Read(reader));
            return reader.BaseStream.Position == table.Length ? [.. entries] : throw Malformed();
        }
        catch (Exception e) when (e is EndOfStreamException or FormatException)
        {
            throw Malformed();
        }
    }

    private static ulong HashOf(LongMemory delta, long lengthBytes)
    {
        const int SlabBytes = 1 << 30;
        var hash = new XxHash3();
        for (long start = 0; start < lengthBytes; start += SlabBytes)
            hash.Append(delta.Slice(start, (int)Math.Min(SlabBytes, lengthBytes - start)));
        return hash.GetCurrentHashAsUInt64();
    }
}
