using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace SparCml.Learning.Common;

/// <summary>What files and messages need beyond <see cref="BinaryWriter"/>. An array is a 32-bit count and its items' bits.</summary>
internal static class Records
{
    // An array may have more bytes than a span can.
    private const int BlockItems = 1 << 20;

    public static byte[] ToBytes(Action<BinaryWriter> write)
    {
        using var buffer = new MemoryStream();
        using var writer = new BinaryWriter(buffer);
        write(writer);
        return buffer.ToArray();
    }

    public static void WriteArray<T>(this BinaryWriter writer, ReadOnlySpan<T> items)
        where T : unmanaged
    {
        writer.Write(items.Length);
        while (!items.IsEmpty)
        {
            int count = Math.Min(BlockItems, items.Length);
            writer.Write(MemoryMarshal.AsBytes(items[..count]));
            items = items[count..];
        }
    }

    public static void WriteList<T>(this BinaryWriter writer, IReadOnlyCollection<T> items, Action<BinaryWriter, T> write)
    {
        writer.Write(items.Count);
        foreach (T item in items)
            write(writer, item);
    }

    /// <summary>It grows as items arrive, so a wrong count allocates nothing.</summary>
    public static List<T> ReadList<T>(this BinaryReader reader, Func<BinaryReader, T> read)
    {
        List<T> items = [];
        for (uint left = reader.ReadUInt32(); left > 0; left--)
            items.Add(read(reader));
        return items;
    }

    /// <summary>It allocates nothing unless the stream has so many bytes left.</summary>
    public static T[] ReadArray<T>(this BinaryReader reader)
        where T : unmanaged
    {
        long length = reader.ReadUInt32();
        if (length * Unsafe.SizeOf<T>() > reader.BaseStream.Length - reader.BaseStream.Position)
            throw new EndOfStreamException();
        var items = new T[length];
        ReadItems(reader, items.AsSpan());
        return items;
    }

    /// <exception cref="InvalidDataException">The stored array has another length.</exception>
    public static void ReadArrayInto<T>(this BinaryReader reader, Span<T> items)
        where T : unmanaged
    {
        int stored = reader.ReadInt32();
        if (stored != items.Length)
            throw new InvalidDataException($"It has {stored} values where {items.Length} belong, so it is of another model or method.");
        ReadItems(reader, items);
    }

    private static void ReadItems<T>(BinaryReader reader, Span<T> items)
        where T : unmanaged
    {
        while (!items.IsEmpty)
        {
            int count = Math.Min(BlockItems, items.Length);
            reader.BaseStream.ReadExactly(MemoryMarshal.AsBytes(items[..count]));
            items = items[count..];
        }
    }
}
