using System.Globalization;
using SparCml.Actors.Collectives;
using SparCml.Actors.Messages;

namespace SparCml.Actors.Ranks;

/// <summary>Knows which peers are still there, by their signs of life and their goodbyes, and tells the engine.</summary>
/// <param name="setup">The rank.</param>
/// <param name="engine">Its engine.</param>
/// <param name="partings">Gets an entry for each peer that says goodbye or is lost.</param>
/// <param name="now">The time at which the rank starts.</param>
internal sealed class Peers(RankSetup setup, CollectiveEngine engine, Dictionary<int, Parting> partings, double now)
{
    private readonly HashSet<int> _present = [.. Enumerable.Range(0, setup.Size).Where(rank => rank != setup.Rank)];
    private readonly Heartbeats _heartbeats = new(setup, engine, now);

    // While this rank leaves: the peers that have yet to answer its goodbye, and the beats since the last of them did.
    private readonly HashSet<int> _unanswered = [];
    private int _beatsSinceAnswered;

    public double TickSeconds => _heartbeats.TickSeconds(isBusy: IsLeaving || engine.CallsInFlight > 0);

    public bool IsLeaving { get; private set; }

    /// <summary>Whether every peer has read all that this rank sent, so that closing the connections loses nothing.</summary>
    public bool HasLeft =>
        IsLeaving && _unanswered.Count == 0 && (!setup.Transport.HasOutput || _beatsSinceAnswered > _heartbeats.BeatsPerTimeout);

    public void Receive(Message message)
    {
        _heartbeats.Hear(message);
        if (message is CallMessage call && !IsLeaving)
            engine.Receive(call);
        else if (message is Goodbye goodbye)
            Part(goodbye);
        else
            message.Dispose();
    }

    /// <summary>Given this rank's own number, it loses all the others.</summary>
    public void Lose(int peer, Fault fault, Parting how = Parting.Closed)
    {
        foreach (int gone in peer == setup.Rank ? [.. _present] : (int[])[peer])
        {
            _unanswered.Remove(gone);
            if (!_present.Remove(gone))
                continue;
            setup.Transport.Disconnect(gone);
            partings[gone] = how;
            if (IsLeaving)
                continue;
            Log.RankLost(setup.Log, setup.Rank, fault.Text);
            engine.Lose(gone, fault);
        }
    }

    /// <param name="error">Ends the calls in flight.</param>
    /// <param name="isFinal">Whether this rank leaves the group, and not only this generation.</param>
    public void Leave(Exception error, bool isFinal)
    {
        if (IsLeaving)
            return;
        IsLeaving = true;
        Fault? cause = engine.Leave(error);
        _unanswered.UnionWith(_present);
        foreach (int peer in _present)
            engine.Outbox.Send(peer, new Goodbye(IsReply: false, cause, isFinal));
    }

    public void Tick(double time)
    {
        if (!setup.Transport.CanFallSilent || !_heartbeats.Tick(time, _present))
            return;
        if (IsLeaving && _unanswered.Count == 0)
            _beatsSinceAnswered++;
        foreach (int peer in (IsLeaving ? _unanswered : _present).Where(_heartbeats.IsSilent).ToList())
        {
            string cause = string.Create(
                CultureInfo.InvariantCulture, $"it was silent for {setup.Settings.FailureTimeout.TotalSeconds:0.###} s, frozen or cut off");
            Lose(peer, Fault.Lost(peer, cause), Parting.Silent);
        }
    }

    private void Part(Goodbye goodbye)
    {
        int peer = goodbye.Source;
        _present.Remove(peer);
        if (goodbye.IsReply)
        {
            _unanswered.Remove(peer);
            partings.TryAdd(peer, Parting.Stayed);
            return;
        }

        partings[peer] = goodbye.IsFinal ? Parting.Left : Parting.Regrouping;
        engine.Depart(peer, goodbye.Cause);
        // It has ended all its calls, and would only throw their data away.
        setup.Transport.Discard(peer, call: null);
        engine.Outbox.Send(peer, new Goodbye(IsReply: true, null));
    }
}
