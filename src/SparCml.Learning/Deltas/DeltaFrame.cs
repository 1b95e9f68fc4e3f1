using SparCml.Learning.Common;

namespace SparCml.Learning.Deltas;

/// <summary>A delta's bytes: the frame of a <see cref="ChecksummedFile"/> around a table of entries and their codes.</summary>
internal static class DeltaFrame
{
    private static readonly ChecksummedFile s_file = new("SPCMLDLT", "weight delta", version: 1);

    /// <returns>The delta, as parts to lay end to end.</returns>
    public static List<byte[]> Write(IReadOnlyList<DeltaEntry> entries, IEnumerable<byte[]> codes)
    {
        byte[] table = Records.ToBytes(writer =>
        {
            writer.Write7BitEncodedInt(entries.Count);
            foreach (DeltaEntry entry in entries)
                entry.Write(writer);
        });
        return s_file.Frame([BitConverter.GetBytes(table.Length), table, .. codes]);
    }

    /// <returns>The entries, and where the first code begins. The codes fill the rest exactly.</returns>
    /// <exception cref="InvalidDataException">It is no delta, is newer, or is damaged.</exception>
    public static unsafe (DeltaEntry[] Entries, long CodesAt) Read(LongMemory delta)
    {
        fixed (byte* start = delta.Slice(0, (int)Math.Min(1, delta.LengthBytes)))
        {
            using Stream bytes = start is null ? Stream.Null : new UnmanagedMemoryStream(start, delta.LengthBytes);
            return s_file.Read(bytes, "The input", (reader, _) => ReadBody(reader));
        }
    }

    /// <summary>For a delta whose checksum is right, and so was made wrongly.</summary>
    public static InvalidDataException Malformed(string how) => new($"The input is not a well-formed weight delta: {how}.");

    private static (DeltaEntry[] Entries, long CodesAt) ReadBody(BinaryReader body)
    {
        using var table = new BinaryReader(new MemoryStream(body.ReadArray<byte>()));
        List<DeltaEntry> entries = [];
        for (int left = DeltaEntry.ReadCount(table); left > 0; left--)
            entries.Add(DeltaEntry.Read(table));
        long codesAt = body.BaseStream.Position;
        long codeBytes = entries.Sum(entry => entry.CodeLengths.Sum(length => (long)(uint)length));
        if (table.BaseStream.Position != table.BaseStream.Length || codesAt + codeBytes != ChecksummedFile.EndOfBody(body.BaseStream))
            throw Malformed("its lengths do not add up");
        return ([.. entries], codesAt);
    }
}
