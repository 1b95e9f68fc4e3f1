using System.Globalization;
using SparCml.Actors.Messages;

namespace SparCml.Actors.Ranks;

/// <summary>The rank hands calls, data and losses to its engine, one at a time.</summary>
internal sealed class Running(RankState rank) : RankBehaviour
{
    public override double TickSeconds => rank.Heartbeats.TickSeconds(isBusy: rank.Engine.CallsInFlight > 0);

    public override RankBehaviour Receive(object message)
    {
        switch (message)
        {
            case Message arrived:
                ReceiveFromPeer(arrived);
                break;
            case StartCall start:
                rank.Engine.Start(start.Collective);
                break;
            case ResumeCall resume:
                rank.Engine.Resume(resume.Call);
                break;
            case CancelCall cancel:
                rank.Engine.Cancel(cancel.Collective);
                break;
            case PeerLost lost:
                foreach (int peer in rank.Peers.AffectedBy(lost))
                    Lose(peer, lost.Fault, Parting.Closed);
                break;
            case Tick:
                if (rank.Beat())
                    LoseSilentPeers();
                rank.Engine.Tick();
                break;
            case Leave leave:
                return Leaving.Begin(rank, leave);
        }

        return this;
    }

    private void ReceiveFromPeer(Message message)
    {
        rank.Heartbeats.Hear(message);
        if (message is CallMessage aboutCall)
            rank.Engine.Receive(aboutCall);
        else if (message is Offer offer)
            rank.Engine.Receive(offer);
        else if (message is Goodbye goodbye)
            rank.Peers.Receive(goodbye);
        else if (message is Blocked news)
            rank.Engine.Receive(news);
        else if (message is Deadlock verdict)
            rank.Engine.Receive(verdict);
    }

    private void LoseSilentPeers()
    {
        foreach (int peer in rank.Peers.Present.Where(rank.Heartbeats.IsSilent).ToList())
        {
            double seconds = rank.Setup.Settings.FailureTimeout.TotalSeconds;
            string cause = string.Create(CultureInfo.InvariantCulture, $"it was silent for {seconds:0.###} s, frozen or cut off");
            Lose(peer, Fault.Lost(peer, cause), Parting.Silent);
        }
    }

    private void Lose(int peer, Fault fault, Parting how)
    {
        if (!rank.Peers.Drop(peer, how))
            return;
        Log.RankLost(rank.Setup.Log, rank.Setup.Rank, fault.Text);
        rank.Engine.Lose(peer, fault);
    }
}
