using Akka.Actor;
using SparCml.Actors.Collectives;

namespace SparCml.Actors.Ranks;

/// <summary>A rank as other threads hold it. It can tell the actor things and read its reports, and has no way to its state.</summary>
internal sealed class RankHandle
{
    private readonly RankMailbox _mailbox;
    private readonly PendingCalls _calls;

    /// <param name="system">May be null for a group of one.</param>
    /// <param name="setup">The rank.</param>
    public RankHandle(ActorSystem? system, RankSetup setup)
    {
        Setup = setup;
        Whole = setup.WholeGroup();
        Reports = new RankReports(setup.FirstNetwork());
        _mailbox = new RankMailbox(setup);
        _calls = new PendingCalls(_mailbox);
        _mailbox.Open(system, setup.Rank, () => new RankMachine(setup, _mailbox, _calls, Reports));
        setup.Transport.Start(_mailbox);
    }

    public RankSetup Setup { get; }

    public Group Whole { get; }

    public RankReports Reports { get; }

    public Task Stopped => _mailbox.Loop.Stopped;

    public void Start() => _mailbox.Loop.Start();

    public void Submit(Collective collective, CancellationToken cancellation) => _calls.Submit(collective, cancellation);

    /// <inheritdoc cref="PendingCalls.DeclareBlocked"/>
    public IDisposable DeclareBlocked() => _calls.DeclareBlocked();

    /// <summary>
    /// Fails the calls in flight with <paramref name="error"/>, and stops once the peers have read all that this rank sent.
    /// </summary>
    /// <param name="error">Also fails the calls that are made later.</param>
    /// <param name="isFinal">Promises the peers that this rank will not vote on the next generation. Only the first leave counts.</param>
    public Task LeaveAsync(Func<Exception> error, bool isFinal = false)
    {
        _calls.Refuse(error);
        _mailbox.Tell(new Leave(error(), isFinal));
        return Stopped;
    }

    /// <summary>Tells the rank of a lost connection that its transport cannot see.</summary>
    public void Lose(int rank, string cause) => _mailbox.Lose(rank, cause);
}
