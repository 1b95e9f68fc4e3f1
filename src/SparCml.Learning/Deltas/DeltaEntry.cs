using System.IO.Hashing;
using System.Runtime.InteropServices;
using System.Text;

namespace SparCml.Learning.Deltas;

/// <summary>What a delta says of one tensor. <c>docs/formats.md</c> has its bytes.</summary>
/// <param name="Name">The tensor's.</param>
/// <param name="Form">Its type and shape.</param>
/// <param name="BaseHash">Of its values before.</param>
/// <param name="ResultHash">Of its values after.</param>
/// <param name="CodedAt">The entry whose codes it uses: itself, or an earlier one that has changed in the same way.</param>
/// <param name="CodeLengths">By block; empty if it uses another's codes.</param>
internal sealed record DeltaEntry(string Name, string Form, ulong BaseHash, ulong ResultHash, int CodedAt, int[] CodeLengths)
{
    /// <summary>A tensor's hash is that of its blocks' hashes, so threads can share the work.</summary>
    public static ulong HashOf(ulong[] blockHashes) => XxHash3.HashToUInt64(MemoryMarshal.AsBytes(blockHashes.AsSpan()));

    /// <summary>A count allocates nothing unless so many bytes are left.</summary>
    public static DeltaEntry Read(BinaryReader reader) => new(
        ReadText(reader), ReadText(reader), reader.ReadUInt64(), reader.ReadUInt64(), reader.Read7BitEncodedInt(),
        [.. Enumerable.Range(0, ReadCount(reader)).Select(_ => reader.Read7BitEncodedInt())]);

    public static int ReadCount(BinaryReader reader)
    {
        int count = reader.Read7BitEncodedInt();
        return count >= 0 && count <= reader.BaseStream.Length - reader.BaseStream.Position ? count : throw new EndOfStreamException();
    }

    public void Write(BinaryWriter writer)
    {
        writer.Write(Name);
        writer.Write(Form);
        writer.Write(BaseHash);
        writer.Write(ResultHash);
        writer.Write7BitEncodedInt(CodedAt);
        writer.Write7BitEncodedInt(CodeLengths.Length);
        Array.ForEach(CodeLengths, writer.Write7BitEncodedInt);
    }

    private static string ReadText(BinaryReader reader) => Encoding.UTF8.GetString(reader.ReadBytes(ReadCount(reader)));
}
