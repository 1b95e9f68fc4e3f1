using Akka.Actor;
using Akka.Event;
using SparCml.Actors.Collectives;
using SparCml.Actors.Messages;
using SparCml.Actors.Transports;

namespace SparCml.Actors.Ranks;

/// <summary>One rank. It hands calls, messages and losses to its engine one at a time, and never blocks.</summary>
internal sealed class RankActor(RankHost host) : UntypedActor
{
    private readonly CollectiveEngine _engine = host.Engine;
    private readonly Peers _peers = new(host.Setup, host.Engine, host.Partings, Clock.Seconds);
    private Exception? _crash;

    protected override void OnReceive(object message)
    {
        try
        {
            Handle(message);
        }
        catch (Exception e)
        {
            Crash(e);
        }

        host.Loop.IsBusy = _engine.CallsInFlight > 0;
        host.Loop.TickSeconds = _peers.TickSeconds;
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

    // A restart would forget the calls in flight, and leave every rank waiting for them.
    private void Crash(Exception error)
    {
        _crash ??= error;
        Context.Stop(Self);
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
                host.HasLeftFinally |= leave.IsFinal && !_peers.IsLeaving;
                _peers.Leave(leave.Error, leave.IsFinal);
                break;
            case TransportFailed failure:
                Crash(failure.Error);
                break;
            case Tick:
                _peers.Tick(Clock.Seconds);
                _engine.Tick();
                break;
            default:
                Unhandled(message);
                break;
        }
    }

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
