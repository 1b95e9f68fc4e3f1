using System.Globalization;
using SparCml.Actors.Collectives;
using SparCml.Actors.Messages;
using SparCml.Actors.Transports;

namespace SparCml.Actors.Ranks;

/// <summary>Knows which peers are still there, by their heartbeats and goodbyes, and tells the engine.</summary>
/// <remarks>
/// Heartbeats come from the rank's own thread, so a caller that computes for long or starves the thread pool is not taken for lost.
/// </remarks>
internal sealed class Peers(RankSetup setup, CollectiveEngine engine, HashSet<int> lost)
{
    private const int HeartbeatsPerTimeout = 10;

    private readonly double _timeoutSeconds = setup.Settings.FailureTimeout.TotalSeconds;
    private readonly HashSet<int> _present = [.. Enumerable.Range(0, setup.Size).Where(rank => rank != setup.Rank)];
    private readonly int[] _silentBeats = new int[setup.Size];
    private HashSet<int>? _unanswered;
    private int _beatsSinceAnswered;
    private double _beatAt = Clock.Seconds;

    public double HeartbeatSeconds => _timeoutSeconds / HeartbeatsPerTimeout;

    public bool IsLeaving => _unanswered is not null;

    /// <summary>Whether every peer has read all that this rank sent, so that closing the connections loses nothing.</summary>
    public bool HasLeft => _unanswered is { Count: 0 } && (!setup.Transport.HasOutput || _beatsSinceAnswered > HeartbeatsPerTimeout);

    public void Receive(Message message)
    {
        int peer = message.Source;
        _silentBeats[peer] = 0;
        switch (message)
        {
            case CallMessage call when !IsLeaving:
                engine.Receive(call);
                break;
            case Heartbeat:
                setup.OnHeartbeat?.Invoke(peer);
                break;
            case Goodbye { IsReply: true }:
                _unanswered?.Remove(peer);
                _present.Remove(peer);
                break;
            case Goodbye goodbye:
                _present.Remove(peer);
                engine.Depart(peer, goodbye.Cause);
                engine.Outbox.Send(peer, new Goodbye(IsReply: true, null));
                break;
            default:
                message.Dispose();
                break;
        }
    }

    public void Lose(int peer, Fault fault)
    {
        // A rank that the cluster has removed has lost all the others.
        foreach (int gone in peer == setup.Rank ? [.. _present] : (int[])[peer])
        {
            _unanswered?.Remove(gone);
            if (!_present.Remove(gone))
                continue;
            setup.Transport.Disconnect(gone);
            lost.Add(gone);
            if (IsLeaving)
                continue;
            Log.RankLost(setup.Log, setup.Rank, fault.Text);
            engine.Lose(gone, fault);
        }
    }

    public void Leave(Exception error)
    {
        if (IsLeaving)
            return;
        Fault? cause = engine.Leave(error);
        _unanswered = [.. _present];
        foreach (int peer in _present)
            engine.Outbox.Send(peer, new Goodbye(IsReply: false, cause));
    }

    /// <summary>Silence is counted in this rank's own beats, so a pause of its own makes it blame nobody.</summary>
    public void Tick()
    {
        if (!setup.Transport.CanFallSilent || Clock.Seconds - _beatAt < 0.9 * HeartbeatSeconds)
            return;
        _beatAt = Math.Max(_beatAt + HeartbeatSeconds, Clock.Seconds - (HeartbeatSeconds / 2));
        _beatsSinceAnswered += _unanswered is { Count: 0 } ? 1 : 0;
        foreach (int peer in (_unanswered ?? _present).ToList())
        {
            if (++_silentBeats[peer] > HeartbeatsPerTimeout)
                Lose(peer, Fault.Lost(
                    peer, string.Create(CultureInfo.InvariantCulture, $"it was silent for {_timeoutSeconds:0.###} s, frozen or cut off")));
            else if (_present.Contains(peer))
                setup.Transport.Send(peer, new Heartbeat { Generation = setup.Generation, Source = setup.Rank }, 0);
        }
    }
}
