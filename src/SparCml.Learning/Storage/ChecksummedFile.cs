using System.Buffers.Binary;
using System.IO.Hashing;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using System.Text;

namespace SparCml.Learning.Storage;

/// <summary>
/// The frame of a stored file: eight letters for its kind, a 32-bit version, the body, and an XXH3 of all that. Little-endian throughout.
/// </summary>
internal static class ChecksummedFile
{
    private const int HeadBytes = 12;
    private const int BufferBytes = 1 << 16;

    public static byte[] ToBytes(Action<BinaryWriter> write)
    {
        using var buffer = new MemoryStream();
        using var writer = new BinaryWriter(buffer);
        write(writer);
        return buffer.ToArray();
    }

    /// <summary>The body streams into the file, so it may exceed any array.</summary>
    public static void Write(string path, string magic, int version, Action<BinaryWriter> body) =>
        AtomicFile.Write(path, file => Write(file, magic, version, body));

    /// <summary>Writes to a new file, which it reads back for the hash.</summary>
    public static void Write(Stream file, string magic, int version, Action<BinaryWriter> body)
    {
        using var writer = new BinaryWriter(file, Encoding.UTF8, leaveOpen: true);
        writer.Write(Encoding.ASCII.GetBytes(magic));
        writer.Write(version);
        body(writer);
        writer.Write(HashOf(file, file.Length));
    }

    /// <summary>Reads a file of that version or an earlier one, and tells the body which.</summary>
    /// <exception cref="InvalidDataException">The file is missing, of another kind, newer, or damaged.</exception>
    public static T Read<T>(string path, string magic, string kind, int version, Func<BinaryReader, int, T> body)
    {
        if (!File.Exists(path))
            throw new InvalidDataException($"{path}: there is no such file.");
        using var file = new FileStream(path, FileMode.Open, FileAccess.Read, FileShare.Read | FileShare.Delete, BufferBytes);
        using var reader = new BinaryReader(file);
        byte[] head = reader.ReadBytes(HeadBytes);
        if (head.Length < HeadBytes || !head.AsSpan().StartsWith(Encoding.ASCII.GetBytes(magic)))
            throw new InvalidDataException($"{path} is not a SparCML {kind}.");
        int found = BinaryPrimitives.ReadInt32LittleEndian(head.AsSpan(magic.Length));
        if (found < 1 || found > version)
            throw new InvalidDataException($"{path} is a {kind} of format {found}, and this release reads up to format {version}.");
        if (EndOfBody(file) < HeadBytes || HashOf(file, EndOfBody(file)) != reader.ReadUInt64())
            throw new InvalidDataException($"{path} is damaged or cut short: its checksum does not match.");

        try
        {
            file.Position = HeadBytes;
            T result = body(reader, found);
            return file.Position <= EndOfBody(file) ? result : throw new EndOfStreamException();
        }
        catch (Exception e) when (e is IOException or FormatException)
        {
            throw new InvalidDataException($"{path} is not a well-formed {kind}.", e);
        }
    }

    public static long EndOfBody(Stream file) => file.Length - sizeof(ulong);

    public static void WriteArray<T>(this BinaryWriter writer, ReadOnlySpan<T> values)
        where T : unmanaged
    {
        writer.Write(values.Length);
        writer.Write(MemoryMarshal.AsBytes(values));
    }

    public static T[] ReadArray<T>(this BinaryReader reader)
        where T : unmanaged
    {
        long length = reader.ReadUInt32();
        if (length * Unsafe.SizeOf<T>() > reader.BaseStream.Length - reader.BaseStream.Position)
            throw new EndOfStreamException();
        var values = new T[length];
        reader.BaseStream.ReadExactly(MemoryMarshal.AsBytes(values.AsSpan()));
        return values;
    }

    /// <summary>Of the file's first bytes. It leaves the position after them.</summary>
    private static ulong HashOf(Stream file, long lengthBytes)
    {
        var hash = new XxHash3();
        byte[] buffer = new byte[BufferBytes];
        file.Position = 0;
        while (file.Position < lengthBytes)
        {
            Span<byte> block = buffer.AsSpan(0, (int)Math.Min(buffer.Length, lengthBytes - file.Position));
            file.ReadExactly(block);
            hash.Append(block);
        }

        return hash.GetCurrentHashAsUInt64();
    }
}
