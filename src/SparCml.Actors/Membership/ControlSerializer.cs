using System.Buffers;
using System.Runtime.Serialization;
using Akka.Actor;
using Akka.Serialization;
using MessagePack;
using SparCml.Actors.Transports;

namespace SparCml.Actors.Membership;

/// <summary>A <see cref="ControlMessage"/> in its wire form, with the proof that its sender knows the token.</summary>
internal sealed record SignedMessage(byte[] Body, byte[] Proof) : IRemoteMessage;

/// <summary>The MessagePack form of what SparCML sends through Akka.Remote. A manifest picks between two fixed cases.</summary>
internal sealed class ControlSerializer(ExtendedActorSystem system) : SerializerWithStringManifest(system)
{
    public override int Identifier => 0x5350434D;

    public static void Register(ExtendedActorSystem system)
    {
        var serializer = new ControlSerializer(system);
        system.Serialization.AddSerializer("sparcml", serializer);
        system.Serialization.AddSerializationMap(typeof(Piece), serializer);
        system.Serialization.AddSerializationMap(typeof(SignedMessage), serializer);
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
            case SignedMessage signed:
                writer.Write(signed.Body);
                writer.Write(signed.Proof);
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
                nameof(SignedMessage) => new SignedMessage(Bytes(ref reader), Bytes(ref reader)),
                _ => throw new SerializationException("A control message is of an unknown type; its sender may run another version."),
            };
        }
        catch (Exception e) when (e is MessagePackSerializationException or EndOfStreamException or OverflowException or ArgumentException)
        {
            throw new SerializationException("A control message is malformed.", e);
        }
    }

    private static byte[] Bytes(ref MessagePackReader reader) => reader.ReadBytes()?.ToArray() ?? [];
}
