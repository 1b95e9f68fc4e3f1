using SparCml.Actors.Collectives;
using SparCml.Actors.Messages;
using SparCml.Actors.Transports;

namespace SparCml.Actors.Ranks;

/// <summary>What a rank does with each message: it hands calls, data and losses to its engine one at a time, and never blocks.</summary>
internal sealed class RankBehaviour(RankHost host)
{
    private readonly CollectiveEngine _engine = host.Engine;
    private readonly Peers _peers = new(host.Setup, host.Engine, host.Partings, Clock.Seconds);
    private Exception? _crash;

    /// <summary>
    /// Whether it has left or crashed. A restart would forget the calls in flight, and leave every rank waiting for them.
    /// </summary>
    public bool IsOver => _crash is not null || _peers.HasLeft;

    public void Receive(object message)
    {
        try
        {
            Handle(message);
        }
        catch (Exception e)
        {
            _crash ??= e;
        }

        host.Loop.IsBusy = _engine.CallsInFlight > 0;
        host.Loop.TickSeconds = _peers.TickSeconds;
    }

    /// <summary>Fails what is still in flight. No message may follow.</summary>
    public void Stop()
    {
        var fault = Fault.Lost(host.Setup.Rank, _crash is null ? "its actor system stopped" : $"it failed ({_crash.Message})");
        try
        {
            _engine.FailAll(fault);
            _engine.Dispose();
        }
        finally
        {
            host.Close(() => _crash is null ? fault.ToException() : new CollectiveException(fault.Text, fault.Ranks, _crash));
        }
    }

    private void Handle(object message)
    {
        switch (message)
        {
            case Message arrived:
                _peers.Receive(arrived);
                break;
            case Collective collective:
                _engine.Start(collective);
                break;
            case Call paused:
                _engine.Resume(paused);
                break;
            case RankActor.Cancel cancel:
                _engine.Cancel(cancel.Collective);
                break;
            case RankActor.PeerLost lost:
                _peers.Lose(lost.Rank, lost.Fault);
                break;
            case RankActor.Leave leave:
                host.HasLeftFinally |= leave.IsFinal && !_peers.IsLeaving;
                _peers.Leave(leave.Error, leave.IsFinal);
                break;
            case RankActor.TransportFailed failure:
                _crash ??= failure.Error;
                break;
            case RankActor.Tick:
                _peers.Tick(Clock.Seconds);
                _engine.Tick();
                break;
        }
    }
}
