namespace SparCml.Actors.Messages;

/// <summary>The types of message. The numbers go on the wire.</summary>
internal enum MessageKind : byte
{
    Heartbeat = 0,
    Goodbye = 1,
    Abort = 2,
    Begun = 3,
    Replan = 4,
    Inquiry = 5,
    NotBegun = 6,
    Trickle = 7,
    Data = 8,
    Blocked = 9,
    Deadlock = 10,
    Offer = 11,
}

/// <summary>What one rank sends another. It is immutable. Whoever holds it owns its buffers, and hands it on or disposes it.</summary>
internal abstract record Message(MessageKind Kind) : IDisposable
{
    public int Generation { get; init; }

    /// <summary>The sender's rank in the whole group. It does not travel: the connection tells it.</summary>
    public int Source { get; init; }

    /// <summary>Whether it may pass the messages that are queued for the same rank. Its meaning must not rest on their order.</summary>
    public virtual bool IsUrgent => false;

    public virtual void Dispose()
    {
    }
}

/// <summary>The sender is alive.</summary>
/// <param name="HasTraffic">Whether data has been reaching the sender, which is progress for the ranks that wait on it.</param>
internal sealed record Heartbeat(bool HasTraffic) : Message(MessageKind.Heartbeat)
{
    public override bool IsUrgent => true;
}

/// <summary>Stands for the bytes that a real link would be delivering while a test transport holds a frame back whole.</summary>
/// <param name="IsData">Whether they are a call's data, and so progress as well as a sign of life.</param>
internal sealed record Trickle(bool IsData) : Message(MessageKind.Trickle)
{
    public override bool IsUrgent => true;
}

/// <summary>The sender has sent all it ever will in this generation or, as a reply, has read all that the leaver sent.</summary>
/// <param name="IsReply">Whether it answers a goodbye.</param>
/// <param name="Cause">The loss that makes the sender leave, if any.</param>
/// <param name="IsFinal">Whether the sender leaves the group for good, and so takes no part in choosing the next generation.</param>
internal sealed record Goodbye(bool IsReply, Fault? Cause, bool IsFinal = false) : Message(MessageKind.Goodbye);

/// <summary>Whether the program of a rank whose calls stand still may yet make another. The numbers go on the wire.</summary>
internal enum Blockage : byte
{
    Unknown = 0,

    /// <summary>It has not said, but has begun an unnamed barrier.</summary>
    InBarrier = 1,

    /// <summary>It has said that it only waits.</summary>
    Declared = 2,

    /// <summary>The same, with a named call among those that stand still. The calls of a training step are named.</summary>
    DeclaredInStep = 3,
}

/// <summary>The sender's calls have long stood still, for want of calls that other ranks have not made.</summary>
/// <param name="What">One of those calls; null if that has ended.</param>
/// <param name="How">What is known of the sender's program.</param>
internal sealed record Blocked(string? What, Blockage How) : Message(MessageKind.Blocked)
{
    public override bool IsUrgent => true;
}

/// <summary>Every rank is <see cref="Blocked"/> for good, so the calls that they wait for fail.</summary>
internal sealed record Deadlock(Fault Fault) : Message(MessageKind.Deadlock)
{
    public override bool IsUrgent => true;
}

/// <summary>The sender has begun a send. The receive that matches it takes the number of the send's call.</summary>
/// <param name="Call">The send's.</param>
/// <param name="Context">That of the group in which it was made.</param>
/// <param name="Tag">The send's.</param>
internal sealed record Offer(CallId Call, long Context, int Tag) : Message(MessageKind.Offer);

/// <summary>A message about one call. It may arrive before the receiver has made that call.</summary>
internal abstract record CallMessage(MessageKind Kind, CallId Call) : Message(Kind);

/// <summary>The call has failed.</summary>
internal sealed record Abort(CallId Call, Fault Fault) : CallMessage(MessageKind.Abort, Call)
{
    public override bool IsUrgent => true;
}

/// <summary>The sender has made this call and, if it wants a reply, waits to hear that the receiver has too.</summary>
internal sealed record Begun(CallId Call, Signature Signature, bool WantsReply) : CallMessage(MessageKind.Begun, Call)
{
    public override bool IsUrgent => true;
}

/// <summary>The sender's call is nearing its timeout, and it asks whether the receiver is the cause.</summary>
internal sealed record Inquiry(CallId Call) : CallMessage(MessageKind.Inquiry, Call)
{
    public override bool IsUrgent => true;
}

/// <summary>Answers an <see cref="Inquiry"/>: the sender has not made the call, and no earlier call holds it up.</summary>
internal sealed record NotBegun(CallId Call) : CallMessage(MessageKind.NotBegun, Call)
{
    public override bool IsUrgent => true;
}

/// <summary>The ranks chose different plans, so all start the call again on the plan that needs no history.</summary>
internal sealed record Replan(CallId Call) : CallMessage(MessageKind.Replan, Call);
