using System.Runtime.Serialization;
using Akka.Actor;
using Akka.Configuration;
using Akka.Serialization;

namespace SparCml.Actors.Membership;

/// <summary>Stands in for each of Akka's serializers that would create a type which the sender names. A node needs none of them.</summary>
internal sealed class RefusingSerializer(ExtendedActorSystem system) : SerializerWithStringManifest(system)
{
    // Akka passes a serializer the settings of the one that it replaces.
    public RefusingSerializer(ExtendedActorSystem system, Config settings)
        : this(system) => _ = settings;

    public override int Identifier => 0x5350434E;

    public override string Manifest(object o) => "";

    public override byte[] ToBinary(object obj) => throw new SerializationException($"A SparCML node does not send {obj.GetType().Name}.");

    public override object FromBinary(byte[] bytes, string manifest) =>
        throw new SerializationException("A SparCML node does not take this message.");
}
