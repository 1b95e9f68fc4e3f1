using Akka.Dispatch;

namespace SparCml.Actors.Ranks;

/// <summary>Stands in for the actor of a group of one, since starting an actor system would be much of a short job's time.</summary>
/// <remarks>The loop's own queue is its mailbox.</remarks>
internal sealed class LoneRank(RankHost host)
{
    private readonly RankBehaviour _behaviour = new(host);
    private bool _hasStopped;

    public void Tell(object message) => host.Loop.Post(new ActionRunnable(() => Receive(message)));

    private void Receive(object message)
    {
        if (_hasStopped)
            return;
        _behaviour.Receive(message);
        if (!_behaviour.IsOver)
            return;
        _hasStopped = true;
        _behaviour.Stop();
    }
}
