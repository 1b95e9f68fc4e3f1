using SparCml.Actors.Messages;
using SparCml.Kernels.Memory;

namespace SparCml.Actors.Ranks;

/// <summary>Owns a rank's state and its current behaviour, and after each message reports what has changed.</summary>
internal sealed class RankMachine : IDisposable
{
    private readonly RankState _state;
    private readonly RankLoop _loop;
    private readonly PendingCalls _calls;
    private readonly RankReports _reports;
    private readonly TimelineRecorder? _timeline;
    private RankBehaviour _behaviour;

    public RankMachine(RankSetup setup, RankMailbox mailbox, PendingCalls calls, RankReports reports)
    {
        _timeline = setup.Settings.TimelineFolder.Length > 0 ? new TimelineRecorder(setup) : null;
        _state = new RankState(setup, new EngineHost(setup, mailbox, calls, _timeline), BufferPool.Shared);
        _loop = mailbox.Loop;
        _calls = calls;
        _reports = reports;
        _behaviour = setup.KnownLink is null ? new Calibrating(_state, reports.Calibrated.SetException) : new Running(_state);
    }

    public bool IsStopped => _behaviour is Stopped;

    public void Receive(object message)
    {
        RankBehaviour before = _behaviour;
        try
        {
            _behaviour = message is TransportFailed failure ? new Stopped(failure.Error) : before.Receive(message);
        }
        catch (Exception e)
        {
            _behaviour = new Stopped(e);
        }

        _reports.CopyFrom(_state.Engine);
        if (before is Calibrating && _behaviour is Running)
            _reports.Calibrated.SetResult();
        _loop.IsBusy = _state.Engine.CallsInFlight > 0;
        _loop.TickSeconds = _behaviour.TickSeconds;
    }

    /// <summary>Fails what is still in flight, and ends the loop. No message may follow.</summary>
    public void Dispose()
    {
        Exception? crash = (_behaviour as Stopped)?.Crash;
        var fault = Fault.Lost(_state.Setup.Rank, crash is null ? "its actor system stopped" : $"it failed ({crash.Message})");
        try
        {
            _state.Engine.FailAll(fault);
            _state.Dispose();
            _timeline?.Dispose();
        }
        finally
        {
            _reports.Departure = new Departure(_state.Peers.Partings, _state.HasSaidFinalGoodbye);
            Func<Exception> reason =
                _calls.FailAll(() => crash is null ? fault.ToException() : new CollectiveException(fault.Text, fault.Ranks, crash));
            // A rank that was told to leave while it calibrated may have nobody waiting for that any more.
            if (_state.Setup.KnownLink is null && _reports.Calibrated.TrySetException(reason()))
                _ = _reports.Calibrated.Task.Exception;
            _loop.Stop();
        }
    }
}
