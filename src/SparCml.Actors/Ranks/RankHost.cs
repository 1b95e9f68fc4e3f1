using Akka.Actor;
using Akka.Dispatch;
using SparCml.Actors.Collectives;
using SparCml.Actors.Messages;
using SparCml.Actors.Transports;
using SparCml.Kernels.Memory;

namespace SparCml.Actors.Ranks;

/// <summary>A running rank as other threads see it: its actor, loop and engine for one generation.</summary>
internal sealed class RankHost : ITransportSink, IEngineHost
{
    private readonly Action<object> _tell;
    private readonly HashSet<Collective> _unfinished = [];
    private readonly Lock _gate = new();
    private volatile Func<Exception>? _closed;

    /// <param name="system">May be null for a group of one.</param>
    /// <param name="setup">The rank.</param>
    public RankHost(ActorSystem? system, RankSetup setup)
    {
        Setup = setup;
        Whole = Group.Whole(setup.Rank, setup.Machines);
        // Ranks in different processes go on to measure theirs.
        Network network = new Network(LinkCosts.InProcess).PacedTo(setup.Settings.LinkBitsPerSecond);
        Engine = new CollectiveEngine(
            this, setup.Rank, setup.Size, setup.Generation, network, setup.Settings.CallTimeout, BufferPool.Shared);
        Loop = new RankLoop(setup, () => Tell(RankActor.Tick.Instance), error => Tell(new RankActor.TransportFailed(error)));
        _tell = system is null ? new LoneRank(this).Tell : StartActor(system);
        setup.Transport.Start(this);
    }

    public RankSetup Setup { get; }

    public Group Whole { get; }

    /// <summary>Only the actor drives it.</summary>
    public CollectiveEngine Engine { get; }

    public RankLoop Loop { get; }

    /// <summary>By peer, how it parted from this rank. The actor fills it, so read it only once the rank has stopped.</summary>
    public Dictionary<int, Parting> Partings { get; } = [];

    /// <summary>The peers that parted with no goodbye.</summary>
    public int[] LostRanks => [.. Partings.Where(peer => peer.Value is Parting.Closed or Parting.Silent).Select(peer => peer.Key)];

    /// <summary>Whether the rank's goodbye was a final one. The actor sets it, so read it only once the rank has stopped.</summary>
    public bool HasLeftFinally { get; set; }

    double IEngineHost.Now => Clock.Seconds;

    public Task<TResult> Submit<TResult>(Collective<TResult> collective, CancellationToken cancellation)
    {
        if (cancellation.CanBeCanceled)
            collective.Cancellation = (cancellation,
                cancellation.UnsafeRegister(call => Tell(new RankActor.Cancel((Collective)call!)), collective));
        lock (_gate)
        {
            if (_closed is null)
            {
                _unfinished.Add(collective);
                Tell(collective);
                return collective.Task;
            }
        }

        collective.Finish(_closed());
        collective.Publish();
        return collective.Task;
    }

    /// <summary>
    /// Fails the calls in flight with <paramref name="error"/>, and stops once the peers have read all that this rank sent.
    /// </summary>
    /// <param name="error">Also fails the calls that are made later.</param>
    /// <param name="isFinal">Promises the peers that this rank will not vote on the next generation. Only the first leave counts.</param>
    public Task LeaveAsync(Func<Exception> error, bool isFinal = false)
    {
        lock (_gate)
            _closed ??= error;
        Tell(new RankActor.Leave(error(), isFinal));
        return Loop.Stopped.Task;
    }

    /// <summary>Whether a peer of this rank, which has stopped, needs no other word that it has left for good.</summary>
    public bool HeardFinalGoodbye(int peer) =>
        HasLeftFinally && Partings.TryGetValue(peer, out Parting how) && how is Parting.Stayed or Parting.Left;

    public void Deliver(Message message)
    {
        if (Loop.Stopped.Task.IsCompleted)
            message.Dispose();
        else
            Tell(message);
    }

    public void Lose(int rank, string cause) => Tell(new RankActor.PeerLost(rank, Fault.Lost(rank, cause)));

    /// <summary>The actor has stopped, so the calls still in its mailbox will never start.</summary>
    public void Close(Func<Exception> error)
    {
        lock (_gate)
        {
            _closed ??= error;
            foreach (Collective collective in _unfinished)
            {
                collective.Finish(_closed());
                Loop.Publish(collective);
            }

            _unfinished.Clear();
        }

        Loop.Stop();
    }

    void IEngineHost.Send(int rank, Message message, int frameBytes) => Setup.Transport.Send(rank, message, frameBytes);

    void IEngineHost.Discard(int rank, CallId call) => Setup.Transport.Discard(rank, call);

    // Through the loop, so that the transport is polled before the call goes on.
    void IEngineHost.ResumeLater(Call call) => Loop.Post(new ActionRunnable(() => Tell(call)));

    void IEngineHost.Worked(double seconds)
    {
    }

    void IEngineHost.Finished(Collective collective)
    {
        lock (_gate)
            _unfinished.Remove(collective);
        Loop.Publish(collective);
    }

    private Action<object> StartActor(ActorSystem system)
    {
        string dispatcher = LoopDispatcher.Register(system, Loop);
        IActorRef actor = system.ActorOf(
            Props.Create<RankActor>(this).WithDispatcher(dispatcher).WithDeploy(Deploy.Local.WithDispatcher(dispatcher)),
            $"{dispatcher}-rank-{Setup.Rank}");
        return message => actor.Tell(message, ActorRefs.NoSender);
    }

    private void Tell(object message)
    {
        if (!Loop.Stopped.Task.IsCompleted)
            _tell(message);
    }
}
