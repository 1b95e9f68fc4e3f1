using Akka.Actor;

namespace SparCml.Actors.Transports;

/// <summary>Hands each piece that Akka.Remote brings to its channel, and drops those of other generations.</summary>
internal sealed class PieceActor : UntypedActor
{
    public const string Name = "sparcml-pieces";

    // Larger arrays would go to the large object heap.
    private const int LargestPieceBytes = 64 << 10;
    private const int EnvelopeBytes = 2 << 10;

    private Attach? _current;

    /// <summary>Opens a channel to the same actor on each other node.</summary>
    public static IByteChannel?[] Connect(
        ActorSystem system, IActorRef local, Guid roster, int rank, IEnumerable<Address> nodes, SocketDoorbell doorbell)
    {
        long frameBytes = system.Settings.Config.GetByteSize("akka.remote.dot-netty.tcp.maximum-frame-size") ?? 0;
        int pieceBytes = (int)Math.Min(LargestPieceBytes, frameBytes - EnvelopeBytes);
        RemoteChannel?[] channels = [.. nodes.Select((node, peer) =>
        {
            IActorRef remote = ((ExtendedActorSystem)system).Provider.ResolveActorRef(new RootActorPath(node) / "system" / Name);
            return peer == rank
                ? null
                : new RemoteChannel(roster, rank, pieceBytes, piece => remote.Tell(piece, ActorRefs.NoSender), doorbell);
        })];
        local.Tell(new Attach(roster, channels));
        return channels;
    }

    protected override void OnReceive(object message)
    {
        if (message is Attach attach)
            Array.ForEach((_current = attach).Channels, channel => channel?.Open());
        else if (message is Piece piece && piece.Roster == _current?.Roster)
            _current.Channels.ElementAtOrDefault(piece.From)?.Receive(piece);
    }

    private sealed record Attach(Guid Roster, RemoteChannel?[] Channels) : INoSerializationVerificationNeeded;
}
