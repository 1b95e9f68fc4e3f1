using System.Runtime.InteropServices;
using SparCml.Actors.Messages;

namespace SparCml.Actors.Collectives;

/// <summary>One call's traffic with one other rank.</summary>
internal sealed class PeerLink(int rank)
{
    private readonly Inbox _mainInbox = new();

    // By strand. One is kept only while it holds something or is waited for, since a long call goes through thousands.
    private Dictionary<int, Inbox>? _otherInboxes;

    /// <summary>The peer's rank in the whole group.</summary>
    public int Rank => rank;

    /// <summary>An inbox that a state machine waits for, if there is one.</summary>
    public Inbox? AwaitedInbox =>
        _mainInbox.Waiter is not null ? _mainInbox : _otherInboxes?.Values.FirstOrDefault(inbox => inbox.Waiter is not null);

    public int Received { get; set; }

    public int Sent { get; set; }

    /// <summary>Whether the peer is known to have made the call.</summary>
    public bool HasBegun { get; set; }

    /// <summary>Whether it has been asked to say so.</summary>
    public bool WasAsked { get; set; }

    /// <summary>Whether it has said that it has not made the call, and has not made it since.</summary>
    public bool IsAbsent { get; set; }

    /// <summary>Bytes sent before it was known to have begun.</summary>
    public long EarlyBytes { get; set; }

    /// <summary>Messages that wait until it has.</summary>
    public Queue<DataMessage>? Held { get; set; }

    public Inbox InboxOf(int strand) =>
        strand == 0 ? _mainInbox : CollectionsMarshal.GetValueRefOrAddDefault(_otherInboxes ??= [], strand, out _) ??= new Inbox();

    /// <summary>Forgets a strand's inbox, which is empty and not waited for.</summary>
    public void Forget(int strand) => _otherInboxes?.Remove(strand);

    /// <summary>Drops what is queued either way, and counts from zero again.</summary>
    public void Clear()
    {
        _mainInbox.Clear();
        if (_otherInboxes is not null)
        {
            foreach (Inbox inbox in _otherInboxes.Values)
                inbox.Clear();
            _otherInboxes = null;
        }

        while (Held?.TryDequeue(out DataMessage? message) == true)
            message.Dispose();
        Received = 0;
        Sent = 0;
        Held = null;
    }
}
