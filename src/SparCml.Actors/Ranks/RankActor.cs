using Akka.Actor;
using Akka.Event;
using SparCml.Actors.Collectives;
using SparCml.Actors.Messages;

namespace SparCml.Actors.Ranks;

/// <summary>One rank, and the messages that it takes from its own process.</summary>
internal sealed class RankActor(RankHost host) : UntypedActor
{
    private readonly RankBehaviour _behaviour = new(host);

    protected override void OnReceive(object message)
    {
        _behaviour.Receive(message);
        if (_behaviour.IsOver)
            Context.Stop(Self);
    }

    protected override void PostStop() => _behaviour.Stop();

    internal sealed record Cancel(Collective Collective) : IDeadLetterSuppression;

    internal sealed record PeerLost(int Rank, Fault Fault) : IDeadLetterSuppression;

    internal sealed record Leave(Exception Error, bool IsFinal) : IDeadLetterSuppression;

    /// <summary>The transport threw what it should not have, so nothing more can be expected of it.</summary>
    internal sealed record TransportFailed(Exception Error) : IDeadLetterSuppression;

    internal sealed record Tick : IDeadLetterSuppression
    {
        public static Tick Instance { get; } = new();
    }
}
