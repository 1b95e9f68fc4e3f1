using Akka.Actor;
using Akka.Event;
using SparCml.Actors.Collectives;
using SparCml.Actors.Messages;

namespace SparCml.Actors.Ranks;

/// <summary>One rank. It hands calls, messages and losses to its engine one at a time, and never blocks.</summary>
internal sealed class RankActor(RankHost host) : UntypedActor
{
    private const double BusyTickSeconds = 0.05;

    private readonly CollectiveEngine _engine = host.Engine;
    private readonly Peers _peers = new(host.Setup, host.Engine, host.LostRanks);
    private Exception? _crash;

    protected override void OnReceive(object message)
    {
        try
        {
            Handle(message);
        }
        catch (Exception e)
        {
            // A restart would forget the calls in flight, and leave every rank waiting for them.
            _crash = e;
            Context.Stop(Self);
        }

        host.Loop.IsBusy = _engine.CallsInFlight > 0;
        host.Loop.TickSeconds = host.Loop.IsBusy || _peers.IsLeaving
            ? Math.Min(BusyTickSeconds, _peers.HeartbeatSeconds)
            : _peers.HeartbeatSeconds;
        if (_peers.HasLeft)
            Context.Stop(Self);
    }

    protected override void PostStop()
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
            case Cancel cancel:
                _engine.Cancel(cancel.Collective);
                break;
            case PeerLost lost:
                _peers.Lose(lost.Rank, lost.Fault);
                break;
            case Leave leave:
                _peers.Leave(leave.Error);
                break;
            case Tick:
                _peers.Tick();
                _engine.Tick();
                break;
            default:
                Unhandled(message);
                break;
        }
    }

    internal sealed record Cancel(Collective Collective) : IDeadLetterSuppression;

    internal sealed record PeerLost(int Rank, Fault Fault) : IDeadLetterSuppression;

    internal sealed record Leave(Exception Error) : IDeadLetterSuppression;

    internal sealed record Tick : IDeadLetterSuppression
    {
        public static Tick Instance { get; } = new();
    }
}
