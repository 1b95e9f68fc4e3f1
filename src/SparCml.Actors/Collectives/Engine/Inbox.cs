using SparCml.Actors.Messages;

namespace SparCml.Actors.Collectives;

/// <summary>What one peer has sent on one strand and has not been read yet, and the state machine that waits for more.</summary>
internal sealed class Inbox
{
    // The contents of the oldest message are read where they lie. Most inboxes never hold a second message, and so make no queue.
    private DataMessage? _oldest;
    private int _readOfOldest;
    private Queue<DataMessage>? _later;

    public bool IsEmpty => _oldest is null;

    /// <summary>Resumes the state machine that waits for this inbox, if one does.</summary>
    public Action? Waiter { get; set; }

    /// <summary>Takes over a message.</summary>
    public void Add(DataMessage message)
    {
        if (_oldest is null)
            _oldest = message;
        else
            (_later ??= new()).Enqueue(message);
    }

    /// <summary>The next content, which the caller owns. A message without any gives a <see cref="Signal"/>.</summary>
    public (Step Step, Content Content) Take()
    {
        DataMessage message = _oldest!;
        Content content = message.Contents.IsEmpty ? Signal.Instance : message.Contents[_readOfOldest];
        if (++_readOfOldest >= message.Contents.Length)
        {
            _readOfOldest = 0;
            _oldest = _later is { Count: > 0 } ? _later.Dequeue() : null;
        }

        return (message.Step, content);
    }

    public void Clear()
    {
        while (!IsEmpty)
            Take().Content.Dispose();
    }

    /// <returns>Whether a state machine was waiting.</returns>
    public bool ResumeWaiter()
    {
        Action? waiter = Waiter;
        Waiter = null;
        waiter?.Invoke();
        return waiter is not null;
    }
}
