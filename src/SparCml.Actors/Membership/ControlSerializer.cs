using System.Buffers;
using System.Runtime.Serialization;
using Akka.Actor;
using Akka.Serialization;
using MessagePack;
using SparCml.Actors.Transports;

namespace SparCml.Actors.Membership;

/// <summary>The MessagePack form of what SparCML sends through Akka.Remote. A manifest picks among four fixed cases.</summary>
internal sealed class ControlSerializer(ExtendedActorSystem system) : SerializerWithStringManifest(system)
{
    private delegate T ItemReader<out T>(ref MessagePackReader reader);

    public override int Identifier => 0x5350434D;

    public static void Register(ExtendedActorSystem system)
    {
        var serializer = new ControlSerializer(system);
        system.Serialization.AddSerializer("sparcml", serializer);
        foreach (Type type in (Type[])[typeof(Piece), typeof(Request), typeof(Roster), typeof(Refusal)])
            system.Serialization.AddSerializationMap(type, serializer);
    }

    public override string Manifest(object o) => o.GetType().Name;

    public override byte[] ToBinary(object obj)
    {
        var buffer = new ArrayBufferWriter<byte>(256 + ((obj as Piece)?.Bytes.Length ?? 0));
        var writer = new MessagePackWriter(buffer);
        switch (obj)
        {
            case Piece piece:
                writer.Write(piece.Roster.ToByteArray());
                writer.Write(piece.From);
                writer.Write(piece.Offset);
                writer.Write(piece.Bytes);
                writer.Write(piece.Acknowledged);
                break;
            case Request request:
                writer.Write((byte)request.Intent);
                Write(ref writer, request.Seat);
                writer.Write(request.Terms);
                writer.Write(request.Proof);
                writer.Write(request.Ranks);
                writer.Write(request.WantedRank);
                writer.Write(request.Generation);
                Write(ref writer, request.Members);
                Write(ref writer, request.Lost);
                break;
            case Roster roster:
                writer.Write(roster.Id.ToByteArray());
                writer.Write(roster.Generation);
                writer.WriteArrayHeader(roster.Seats.Length);
                foreach (Seat seat in roster.Seats)
                    Write(ref writer, seat);
                break;
            case Refusal refusal:
                writer.Write(refusal.Ticket);
                writer.Write(refusal.Reason);
                break;
        }

        writer.Flush();
        return buffer.WrittenSpan.ToArray();
    }

    public override object FromBinary(byte[] bytes, string manifest)
    {
        var reader = new MessagePackReader(bytes);
        try
        {
            return manifest switch
            {
                nameof(Piece) =>
                    new Piece(new Guid(Bytes(ref reader)), reader.ReadInt32(), reader.ReadInt64(), Bytes(ref reader), reader.ReadInt64()),
                nameof(Request) => new Request(
                    (Intent)reader.ReadByte(), ReadSeat(ref reader), Text(ref reader), Bytes(ref reader), reader.ReadInt32(),
                    reader.ReadInt32(), reader.ReadInt32(),
                    List(ref reader, Text), List(ref reader, Text)),
                nameof(Roster) => new Roster(new Guid(Bytes(ref reader)), reader.ReadInt32(), List(ref reader, ReadSeat)),
                nameof(Refusal) => new Refusal(reader.ReadInt64(), Text(ref reader)),
                _ => throw new SerializationException("A control message is of an unknown type."),
            };
        }
        catch (Exception e) when (e is MessagePackSerializationException or EndOfStreamException or OverflowException or ArgumentException)
        {
            throw new SerializationException("A control message is malformed.", e);
        }
    }

    private static void Write(ref MessagePackWriter writer, Seat seat)
    {
        writer.Write(seat.Node);
        writer.Write(seat.Ticket);
        writer.Write(seat.Host);
        writer.Write(seat.Port);
        writer.Write(seat.Machine);
        if (seat.Progress is { } progress)
            writer.Write(progress);
        else
            writer.WriteNil();
    }

    private static void Write(ref MessagePackWriter writer, string[] texts)
    {
        writer.WriteArrayHeader(texts.Length);
        foreach (string text in texts)
            writer.Write(text);
    }

    private static Seat ReadSeat(ref MessagePackReader reader) =>
        new(Text(ref reader), reader.ReadInt64(), Text(ref reader), reader.ReadInt32(), Text(ref reader),
            reader.TryReadNil() ? null : reader.ReadInt64());

    private static string Text(ref MessagePackReader reader) => reader.ReadString() ?? "";

    private static byte[] Bytes(ref MessagePackReader reader) => reader.ReadBytes()?.ToArray() ?? [];

    // The reader refuses a count that is larger than the bytes left.
    private static T[] List<T>(ref MessagePackReader reader, ItemReader<T> read)
    {
        var items = new T[reader.ReadArrayHeader()];
        for (int i = 0; i < items.Length; i++)
            items[i] = read(ref reader);
        return items;
    }
}
