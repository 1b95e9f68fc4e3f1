using System.Collections.Immutable;
using System.Runtime.CompilerServices;
using SparCml.Actors.Messages;
using SparCml.Kernels;
using SparCml.Kernels.Sums;

namespace SparCml.Actors.Collectives;

/// <summary>A collective in flight: its traffic with each peer, and the state machines that wait for more of it.</summary>
internal sealed class Call(CallId id, Collective collective, RankContext context)
{
    /// <summary>The plan tag of a call's second attempt.</summary>
    public const int Replanned = -1;

    // How long a state machine may work, by the cost model, before the rank looks at its other events.
    private const double TurnSeconds = 0.5e-3;

    private readonly Dictionary<int, PeerLink> _links = [];
    private CallKind? _kind;
    private Queue<Action>? _paused;
    private bool _interrupted;
    private double _workedSeconds;

    public CallId Id => id;

    public Collective Collective { get; private set; } = collective;

    public RankContext Context => context;

    public int Rank => Collective.Group.Rank;

    public int Size => Collective.Group.Size;

    /// <inheritdoc cref="Signature.Form"/>
    public EntryForm Form => Collective.Signature.Form;

    /// <summary>The strand among all of the call's ranks.</summary>
    public Strand Main => new(this, Collective.Group, number: 0);

    public Routine? Routine { get; private set; }

    /// <summary>What a forked routine threw, and whose content had last been read by then.</summary>
    public (Exception Error, PeerLink? LastRead)? ForkFailure { get; private set; }

    /// <summary>What the planner remembers calls like this one by.</summary>
    public CallKind Kind => _kind ??= new CallKind(id.Stream, Collective.Signature);

    public int PlanTag { get; set; }

    /// <summary>The most entries in any input heard of. Once the call is complete, it is the same on every rank.</summary>
    /// <remarks>A broadcast has one input, of any type or of more bytes than this can count, so it counts that in KiB.</remarks>
    public int LargestInput { get; set; }

    public Pace Pace { get; } = new(context.Host.Now);

    /// <summary>When the call last moved on this rank.</summary>
    public double MovedAt { get; set; }

    /// <summary>When the group last had traffic that the call may have been waiting behind.</summary>
    public double TrafficAt { get; set; } = double.NegativeInfinity;

    /// <summary>When the ranks that are not known to have made the call were last asked about it.</summary>
    public double InquiredAt { get; set; } = double.NegativeInfinity;

    /// <summary>The peers that its state machines wait for.</summary>
    public IEnumerable<int> Awaited => Links.Where(link => link.AwaitedInbox is not null).Select(link => link.Rank);

    /// <summary>The peer whose content was last read, which is the one to name if that content turns out bad.</summary>
    public PeerLink? LastRead { get; set; }

    public bool IsPaused => _paused is { Count: > 0 };

    public Dictionary<int, PeerLink>.ValueCollection Links => _links.Values;

    /// <summary>The peers that were asked whether they have made the call, and have not said so.</summary>
    public IEnumerable<int> Absent => Links.Where(link => link.WasAsked && !link.HasBegun).Select(link => link.Rank);

    public CallTrace? Trace { get; init; }

    /// <summary>Takes over the contents, and sends them as one message to a rank of the whole group.</summary>
    public void Send(int member, int strand, Step step, ImmutableArray<Content> contents)
    {
        PeerLink link = LinkTo(member);
        var header = new DataHeader(id, Collective.Signature, PlanTag, link.Sent++, LargestInput, Pace.SlowestPicosecondsPerByte, strand);
        var message = new DataMessage(header, step, contents) { Generation = context.Outbox.Generation, Source = Collective.Group.Self };
        Trace?.Enter(step, message.PayloadBytes, mayRepeat: strand == 0);
        context.Outbox.Send(link, message);
    }

    /// <summary>Lets a routine that has been started go on beside its starter, which awaits it later.</summary>
    /// <remarks>If it throws, the call fails at once, and not only when the starter comes to await it.</remarks>
    public async Routine Fork(Routine routine)
    {
        try
        {
            await routine;
        }
        catch (Exception e) when (!_interrupted)
        {
            ForkFailure ??= (e, LastRead);
            throw;
        }
    }

    /// <summary>Accounts for work, and after enough of it lets the rank hear of failures and move other calls.</summary>
    public TurnAwaiter WorkedAsync(double seconds)
    {
        context.Host.Worked(seconds);
        _workedSeconds += seconds;
        return new TurnAwaiter(this);
    }

    public PeerLink LinkTo(int member)
    {
        if (!_links.TryGetValue(member, out PeerLink? link))
            _links[member] = link = new PeerLink(member);
        return link;
    }

    public void Start()
    {
        Invariants.Assert(Routine is null or { IsCompleted: true }, "a call starts again only once its last attempt has unwound.");
        Routine = Collective.Run(this);
    }

    /// <summary>Unwinds the call, so that another collective can start under its number. Having been replanned carries over.</summary>
    public void Replace(Collective other)
    {
        Interrupt();
        Collective = other;
        _kind = null;
        LargestInput = 0;
        PlanTag = PlanTag == Replanned ? Replanned : 0;
    }

    /// <summary>Gives the state machine that has paused longest its next turn.</summary>
    public void Resume()
    {
        _workedSeconds = 0;
        _paused!.Dequeue()();
    }

    /// <summary>Takes over a message, and resumes the state machine that waits for it.</summary>
    /// <returns>Whether one did.</returns>
    public bool Deliver(PeerLink link, DataMessage message)
    {
        Inbox inbox = link.InboxOf(message.Header.Strand);
        inbox.Add(message);
        if (inbox.Waiter is null)
            return false;
        _workedSeconds = 0;
        Trace?.EndWait(link.Rank);
        return inbox.ResumeWaiter();
    }

    /// <summary>Unwinds the state machines, which releases their buffers, and drops all that is queued.</summary>
    public void Interrupt()
    {
        _interrupted = true;
        while (IsPaused)
            Resume();
        foreach (PeerLink link in Links)
        {
            while (link.AwaitedInbox is { } inbox)
            {
                Trace?.EndWait(link.Rank);
                inbox.ResumeWaiter();
            }

            link.Clear();
        }

        _interrupted = false;
        ForkFailure = null;
    }

    private void ThrowIfInterrupted()
    {
        if (_interrupted)
            throw new OperationCanceledException();
    }

    public readonly struct ContentAwaiter(Call call, PeerLink link, int strand, Step awaited) : INotifyCompletion
    {
        private readonly Inbox _inbox = link.InboxOf(strand);

        public bool IsCompleted => !_inbox.IsEmpty;

        public ContentAwaiter GetAwaiter() => this;

        public void OnCompleted(Action continuation)
        {
            Invariants.Assert(_inbox.Waiter is null, "only one state machine waits for a peer on a strand.");
            _inbox.Waiter = continuation;
        }

        public Content GetResult()
        {
            call.ThrowIfInterrupted();
            call.LastRead = link;
            (Step step, Content content) = _inbox.Take();
            if (_inbox.IsEmpty)
                link.Forget(strand);
            if (step == awaited)
                return content;
            content.Dispose();
            throw new InvalidDataException($"Against the protocol, a message of {step} came where one of {awaited} was due.");
        }
    }

    public readonly struct TurnAwaiter(Call call) : INotifyCompletion
    {
        public bool IsCompleted => call._workedSeconds < TurnSeconds;

        public TurnAwaiter GetAwaiter() => this;

        public void OnCompleted(Action continuation)
        {
            (call._paused ??= new()).Enqueue(continuation);
            call.Context.Host.ResumeLater(call);
        }

        public void GetResult() => call.ThrowIfInterrupted();
    }
}
