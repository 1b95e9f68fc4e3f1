using SparCml.Actors.Messages;

namespace SparCml.Actors.Collectives;

/// <summary>A receive that no send has matched yet. It has no call number, and no other rank knows of it.</summary>
internal sealed record PostedReceive(Collective Receive, double PostedAt)
{
    public Envelope Envelope => Receive.Envelope!;

    /// <summary>The ranks whose send could match it, numbered as in the whole group.</summary>
    public int[] Senders => Envelope.Peer is { } peer ? [peer] : [.. Receive.Group.Others];
}

/// <summary>Pairs this rank's receives with the other ranks' offers, each with the oldest that fits.</summary>
/// <remarks>
/// A sender's offers arrive in order, so its sends with one tag are received in order. The sender numbers the call, so a tag costs no
/// stream of <see cref="CallNumbers"/>, and a program may use a new one for every message.
/// </remarks>
internal sealed class TransferMatcher
{
    private readonly List<PostedReceive> _receives = [];
    private readonly List<Offer> _offers = [];

    public IReadOnlyList<PostedReceive> Receives => _receives;

    /// <returns>The offer that matches. If there is none, the receive is kept.</returns>
    public Offer? Post(PostedReceive receive)
    {
        Offer? match = TakeFirst(_offers, offer => Match(receive.Envelope, offer));
        if (match is null)
            _receives.Add(receive);
        return match;
    }

    /// <returns>The receive that matches. If there is none, the offer is kept.</returns>
    public PostedReceive? Hear(Offer offer)
    {
        PostedReceive? match = TakeFirst(_receives, receive => Match(receive.Envelope, offer));
        if (match is null)
            _offers.Add(offer);
        return match;
    }

    /// <summary>Takes out the receives that are to fail.</summary>
    /// <param name="faultOf">Gives null for one that stays.</param>
    public List<(Collective Receive, Fault Fault)> Withdraw(Func<PostedReceive, Fault?> faultOf)
    {
        List<(Collective, Fault)> failed = [];
        _receives.RemoveAll(posted =>
        {
            if (faultOf(posted) is not { } fault)
                return false;
            failed.Add((posted.Receive, fault));
            return true;
        });
        return failed;
    }

    private static bool Match(Envelope wanted, Offer offer) =>
        wanted.Tag == offer.Tag && wanted.Context == offer.Context && (wanted.Peer ?? offer.Source) == offer.Source;

    private static T? TakeFirst<T>(List<T> items, Predicate<T> fits)
        where T : class
    {
        int place = items.FindIndex(fits);
        if (place < 0)
            return null;
        T item = items[place];
        items.RemoveAt(place);
        return item;
    }
}
