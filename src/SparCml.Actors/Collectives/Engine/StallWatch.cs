using SparCml.Actors.Messages;

namespace SparCml.Actors.Collectives;

/// <summary>Decides when a call has gone without progress for too long.</summary>
/// <remarks>
/// A rank may wait for long with no byte reaching it, while its partner receives from a third rank or while other calls fill the link.
/// If every rank has made the call, it is bound to complete once that traffic has passed, so any traffic in the group is progress.
/// If a rank says that it has not made the call, no traffic will complete it, and only the call's own messages count.
/// </remarks>
internal sealed class StallWatch(Outbox outbox, TimeSpan defaultTimeout)
{
    // A call that stands still this long asks who has made it, which also uncovers a disagreement in which nobody sends.
    private const double AskAfterSeconds = 1;

    /// <summary>When data last reached this rank or, by their word, another.</summary>
    public double TrafficAt { get; set; } = double.NegativeInfinity;

    /// <returns>The fault, if the call has timed out.</returns>
    public Fault? Check(Call call, double now)
    {
        double limitSeconds = LimitSeconds(call.Collective);
        if (now - call.MovedAt < Math.Min(AskAfterSeconds, limitSeconds / 2))
            return null;

        List<PeerLink> silent = [.. call.Collective.Group.Others.Select(call.LinkTo).Where(link => !link.HasBegun)];
        if (silent.Exists(link => !link.WasAsked))
        {
            silent.ForEach(link => outbox.Ask(link, call.Id, call.Collective.Signature));
            return null;
        }

        bool awaitsAbsentRank = silent.Exists(link => link.IsAbsent);
        if (!awaitsAbsentRank)
            call.TrafficAt = TrafficAt;
        if (now - Math.Max(call.MovedAt, call.TrafficAt) >= limitSeconds)
            return Faults.Timeout(call, [.. silent.Select(link => link.Rank)], limitSeconds);

        bool livesOnTraffic = !awaitsAbsentRank && call.TrafficAt > call.MovedAt;
        if (livesOnTraffic && now - Math.Max(call.MovedAt, call.InquiredAt) >= limitSeconds / 2)
        {
            call.InquiredAt = now;
            silent.ForEach(link => outbox.Send(link.Rank, new Inquiry(call.Id)));
        }

        return null;
    }

    /// <returns>The fault, if the receive has waited too long for its send.</returns>
    public Fault? Check(PostedReceive posted, double now)
    {
        double limitSeconds = LimitSeconds(posted.Receive);
        return now - posted.PostedAt >= limitSeconds ? Faults.Timeout(posted, limitSeconds) : null;
    }

    private double LimitSeconds(Collective collective)
    {
        TimeSpan timeout = collective.Options.Timeout ?? defaultTimeout;
        return timeout == Timeout.InfiniteTimeSpan ? double.PositiveInfinity : timeout.TotalSeconds;
    }
}
