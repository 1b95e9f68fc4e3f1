using System.Buffers.Binary;
using System.IO.Hashing;
using System.Text;

namespace SparCml.Learning.Common;

/// <summary>
/// The frame of a stored file: eight letters for its kind, a 32-bit version, the body, and an XXH3 of all that. Little-endian throughout.
/// </summary>
/// <param name="magic">The letters.</param>
/// <param name="kind">What errors call such a file.</param>
/// <param name="version">The one that is written, and the latest that is read.</param>
internal sealed class ChecksummedFile(string magic, string kind, int version)
{
    private const int MagicBytes = 8;
    private const int HeadBytes = MagicBytes + sizeof(int);
    private const int BufferBytes = 1 << 16;

    private readonly byte[] _head = [.. Encoding.ASCII.GetBytes(magic), .. BitConverter.GetBytes(version)];

    public static long EndOfBody(Stream file) => file.Length - sizeof(ulong);

    /// <summary>The body streams into the file, so it may exceed any array.</summary>
    public void Write(string path, Action<BinaryWriter> body) => AtomicFile.Write(path, file => Write(file, body));

    /// <summary>Writes to a new file, which it reads back for the hash.</summary>
    public void Write(Stream file, Action<BinaryWriter> body)
    {
        using var writer = new BinaryWriter(file, Encoding.UTF8, leaveOpen: true);
        writer.Write(_head);
        body(writer);
        writer.Write(HashOf(file, file.Length));
    }

    /// <summary>For a body that is in memory already, in parts.</summary>
    /// <returns>The file, as parts to lay end to end.</returns>
    public List<byte[]> Frame(IEnumerable<byte[]> body)
    {
        List<byte[]> parts = [_head, .. body];
        var hash = new XxHash3();
        parts.ForEach(hash.Append);
        return [.. parts, BitConverter.GetBytes(hash.GetCurrentHashAsUInt64())];
    }

    /// <summary>Reads a file of this version or an earlier one, and tells the body which.</summary>
    /// <exception cref="InvalidDataException">The file is missing, of another kind, newer, or damaged.</exception>
    public T Read<T>(string path, Func<BinaryReader, int, T> body)
    {
        if (!File.Exists(path))
            throw new InvalidDataException($"{path}: there is no such file.");
        using var file = new FileStream(path, FileMode.Open, FileAccess.Read, FileShare.Read | FileShare.Delete, BufferBytes);
        return Read(file, name: path, body);
    }

    /// <summary>The same for a stream that can seek. Errors call it by that name.</summary>
    public T Read<T>(Stream file, string name, Func<BinaryReader, int, T> body)
    {
        using var reader = new BinaryReader(file, Encoding.UTF8, leaveOpen: true);
        int found = VersionIn(reader.ReadBytes(HeadBytes), name);
        if (EndOfBody(file) < HeadBytes || HashOf(file, EndOfBody(file)) != reader.ReadUInt64())
            throw new InvalidDataException($"{name} is damaged or cut short: its checksum does not match.");

        try
        {
            file.Position = HeadBytes;
            T result = body(reader, found);
            return file.Position <= EndOfBody(file) ? result : throw new EndOfStreamException();
        }
        catch (Exception e) when (e is IOException or FormatException)
        {
            throw new InvalidDataException($"{name} is not a well-formed {kind}.", e);
        }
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

    private int VersionIn(ReadOnlySpan<byte> head, string name)
    {
        if (!head.StartsWith(_head.AsSpan(0, Math.Min(MagicBytes, head.Length))))
            throw new InvalidDataException($"{name} is not a SparCML {kind}.");
        if (head.Length < HeadBytes)
            throw new InvalidDataException($"{name} is not a SparCML {kind}, or is damaged or cut short: it has {head.Length} bytes.");
        int found = BinaryPrimitives.ReadInt32LittleEndian(head[MagicBytes..]);
        return found >= 1 && found <= version
            ? found
            : throw new InvalidDataException($"{name} is a {kind} of format {found}, and this release reads up to format {version}.");
    }
}
