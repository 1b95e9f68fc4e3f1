using Akka.Actor;

namespace SparCml.Actors.Transports;

/// <summary>Hands each piece that Akka.Remote brings to its channel, and drops those of other generations.</summary>
internal sealed class PieceActor : UntypedActor
{
    public const string Name = "sparcml-pieces";

    private Attach? _current;

    protected override void OnReceive(object message)
    {
        if (message is Attach attach)
        {
            _current = attach;
            Array.ForEach(attach.Channels, channel => channel?.Greet());
        }
        else if (message is Piece piece && piece.Roster == _current?.Roster)
        {
            _current.Channels.ElementAtOrDefault(piece.From)?.Receive(piece);
        }
    }

    /// <summary>Takes these channels in place of the earlier ones.</summary>
    internal sealed record Attach(Guid Roster, RemoteChannel?[] Channels) : INoSerializationVerificationNeeded;
}
