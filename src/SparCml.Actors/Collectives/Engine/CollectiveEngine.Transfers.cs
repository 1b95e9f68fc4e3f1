using SparCml.Actors.Messages;

namespace SparCml.Actors.Collectives;

// A send is a call of two ranks from its start. A receive becomes the other half of that call when it is matched. Until then the engine
// has no call for it, so each event that can fail a call is applied to the posted receives here.
internal sealed partial class CollectiveEngine
{
    private readonly TransferMatcher _transfers = new();

    public void Receive(Offer offer)
    {
        if (offer.Generation != _generation)
            return;
        _numbers.Expect(offer.Call);
        if (_transfers.Hear(offer) is { } posted)
            OpenReceive(posted.Receive, offer);
    }

    private void SendOffer(CallId id, Envelope send)
    {
        if (!_gone.ContainsKey(send.Peer!.Value))
            Outbox.Send(send.Peer.Value, new Offer(id, send.Context, send.Tag));
    }

    private void PostReceive(Collective receive)
    {
        if (receive.Cancellation.Token.IsCancellationRequested)
            Finish(receive, new OperationCanceledException());
        else if (CallsInFlight >= MaxCallsInFlight)
            Finish(receive, Faults.TooManyCalls(_rank).ToException());
        else if (_transfers.Post(new PostedReceive(receive, _context.Host.Now)) is { } offer)
            OpenReceive(receive, offer);
        else if (_gone.Count > 0)
            FailReceives(WithoutSenders);
    }

    private void OpenReceive(Collective receive, Offer offer)
    {
        receive.Group = receive.Group.Between(sender: offer.Source, receiver: _rank);
        receive.Envelope = receive.Envelope! with { Peer = offer.Source };
        receive.Id = offer.Call;
        _numbers.Release(offer.Call);
        Open(offer.Call, receive);
    }

    /// <summary>A receive from any rank fails over a lost rank, which may have been the one to send, but not over one that left.</summary>
    private Fault? WithoutSenders(PostedReceive posted)
    {
        int[] senders = posted.Senders;
        int[] gone = Array.FindAll(senders, _gone.ContainsKey);
        Fault? loss = gone.Where(_lost.Contains).Select(rank => _gone[rank]).FirstOrDefault();
        return loss ?? (gone.Length == senders.Length ? Fault.Left(gone[0]) : null);
    }

    private void FailReceives(Func<PostedReceive, Fault?> faultOf, Exception? local = null)
    {
        if (_transfers.Receives.Count == 0)
            return;
        foreach ((Collective receive, Fault fault) in _transfers.Withdraw(faultOf))
        {
            CallsEnded++;
            Finish(receive, local ?? fault.ToException());
        }
    }
}
