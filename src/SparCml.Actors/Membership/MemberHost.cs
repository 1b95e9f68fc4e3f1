using Akka.Actor;
using Akka.Cluster;
using Akka.Configuration;
using SparCml.Actors.Ranks;
using SparCml.Actors.Transports;

namespace SparCml.Actors.Membership;

/// <summary>A generation that is chosen and connected, and waits for its rank to be started.</summary>
internal sealed record Opened(Roster Roster, ITransport Transport);

/// <summary>Gives one join's <see cref="MemberMachine"/> the real network and the real cluster.</summary>
/// <remarks>
/// The methods that return a task, <see cref="Watch"/> and <see cref="WaitingNodes"/> are for any thread. All else runs in the
/// <see cref="MemberActor"/>.
/// </remarks>
internal sealed class MemberHost : IMembershipHost
{
    private readonly NodeExtension _node;
    private readonly Settings _settings;
    private readonly bool _ownsSystem;
    private readonly ControlLink _link;
    private readonly Connector _connector;
    private readonly TrialConnections _trials;
    private readonly Downing _downing;
    private readonly SeedSpellings _spellings;
    private readonly StrandingWatch _stranding;
    private readonly TestamentFile? _testament = TestamentFile.TryCreate();
    private readonly DeathWitness _witness;
    private readonly HashSet<NodeAddress> _leftOut = [];
    private TaskCompletionSource<Opened> _next = NewPromise<Opened>();
    private Exception? _failure;
    private Roster? _lastOpened;
    private HashSet<int> _leaversOfLastOpened = [];
    private RankHandle? _rank;
    private Member[] _members = [];
    private NodeAddress[]? _clusterNodes;
    private volatile int _waitingNodes;

    public MemberHost(NodeExtension node, Settings settings, Credentials credentials, Connector connector, bool ownsSystem)
    {
        _node = node;
        _settings = settings;
        _ownsSystem = ownsSystem;
        _link = new ControlLink(node, credentials);
        _connector = connector;
        _downing = new Downing(node.Cluster);
        _spellings = new SeedSpellings(node.Seeds);
        _stranding = new StrandingWatch(node);
        var self = new NodeId(node.Address, Random.Shared.NextInt64());
        var entry = new RosterEntry(self, connector.AdvertisedPort, Membership.Machine.NameIn(settings), settings.FailureTimeout)
        {
            Processors = ProcessorAllowance.OfThisProcess,
            Testament = _testament?.Name ?? default,
        };
        _witness = new DeathWitness(entry);
        var application = new Application(settings.JobId, settings.RequiredSettings, settings.Ranks, settings.Rank);
        // The seeds of an application's own cluster run none of SparCML's actors.
        var options = new MemberOptions(entry, application, ownsSystem ? node.Seeds : [], MemberOptions.PatienceOf(settings));
        Machine = new MemberMachine(options, this);
        _trials = new TrialConnections(Machine, connector, onConnected: () => Post(() => { }));
        Record(Machine.Testament());
    }

    public MemberMachine Machine { get; }

    public int WaitingNodes => _waitingNodes;

    /// <summary>Other threads may read it once the node has left.</summary>
    public bool HasHeardFromSeed { get; private set; }

    public IReadOnlyList<NodeAddress> ClusterNodes => _clusterNodes ??=
        [.. _members.Where(member => member.HasRole(_settings.Role)).Order(Member.AgeOrdering)
            .Select(member => NodeExtension.FromAkka(member.Address))];

    /// <summary>Whether it needs the cluster. A node that knows of a group asks that group's ranks directly.</summary>
    private bool AwaitsFounding => Machine.Phase == NodePhase.Joining && !Machine.KnowsOfGroup;

    private bool IsOutsideCluster => AwaitsFounding && !ClusterNodes.Contains(_node.Address);

    public Task<Opened> JoinAsync()
    {
        Task<Opened> first = _next.Task;
        _node.Member.Tell(new MemberActor.Begin(this));
        return WhileSystemRuns(first);
    }

    public Task<Opened> RegroupAsync(long? progress, IReadOnlyDictionary<int, Parting> partings) => Ask(() =>
    {
        _rank = null;
        _next = NewPromise<Opened>();
        if (_failure is not null)
            _next.SetException(_failure);
        Machine.Regroup(progress, partings);
        return WhileSystemRuns(_next.Task);
    }).Unwrap();

    /// <summary>Leaves, and says what the node had been waiting for.</summary>
    public Task<CollectiveException> TimeOutAsync(string waited) => Ask(() =>
    {
        CollectiveException error = DescribeTimeout(waited);
        Leave(null);
        return error;
    });

    /// <inheritdoc cref="MemberMachine.Leave"/>
    public Task LeaveAsync(Func<int, bool>? heardFinalGoodbye = null) => Ask(() =>
    {
        Leave(heardFinalGoodbye);
        return true;
    });

    /// <summary>From now on, tells the rank when Akka.Remote loses a connection that carries its data.</summary>
    public void Watch(RankHandle rank) => Post(() => _rank = rank);

    public void SeeCluster(IEnumerable<Member> up)
    {
        _members = [.. up];
        _clusterNodes = null;
    }

    public void Receive(SignedMessage signed)
    {
        if (_link.Read(signed) is not var (message, hasToken))
            return;
        if (message is Introduction)
        {
            // A node that a seed has welcomed connects to other nodes too, which may not have heard of it yet.
            if (IsOutsideCluster && _node.Cluster.State.Members.IsEmpty)
                _ = Task.Run(() => _spellings.Note(message.From.Address));
            _stranding.Note(message.From.Address, Machine.Now);
            return;
        }

        HasHeardFromSeed = HasHeardFromSeed || Machine.Options.Seeds.Contains(message.From.Address);
        Machine.Receive(message, hasToken);
    }

    public void NoteDisassociation(NodeAddress address)
    {
        if (_settings.Transport == TransportKind.Akka && _lastOpened?.RankAt(address) is >= 0 and var rank)
            _rank?.Lose(rank, "its connection closed");
    }

    public void Step()
    {
        if (_trials.Step() is { } unusable)
            Abandon(unusable);
        if (IsOutsideCluster && _spellings.AreAllWrong)
            Abandon(new ConfigurationException(_spellings.Describe()));
        if (_ownsSystem && AwaitsFounding && _stranding.IsStranded(Machine.Now))
            Abandon(new StrandedException());
        if (Machine is { Phase: NodePhase.Regrouping, Roster: { } roster })
            _witness.NewTestaments(roster).ForEach(Machine.Witness);
        Machine.Step();
        _waitingNodes = Machine.Newcomers.Count();
        if (Machine.Roster == _lastOpened)
            _leaversOfLastOpened.UnionWith(Machine.Leavers.Keys);
        _downing.Step(Machine.Now, MayDown);
        if (AwaitsFounding && _node.Cluster.IsTerminated)
        {
            Abandon(new RankLostException(
                "This node was removed from the cluster before it had a rank. A node is, once it has been silent for longer than "
                + "sparcml.failure-timeout, as when it is cut off or its machine is overloaded.", []));
        }
    }

    public void Abandon(Exception error)
    {
        _failure ??= error;
        _next.TrySetException(error);
        Leave(null);
    }

    public Guid NewId() => Guid.NewGuid();

    public void Send(NodeAddress node, IControlMessage message)
    {
        if (node == Machine.Self.Address)
            Post(() => Machine.Receive(message, hasToken: true));
        else
            _link.Send(node, message);
    }

    public void Record(Status testament) => _testament?.Write(testament);

    public void Connect(Roster roster)
    {
        _witness.Watch(roster);
        _trials.Begin(roster);
    }

    public void ProbePort(RosterEntry entry) => _ = ProbePortAsync(entry);

    public void Open(Roster roster)
    {
        NoteLeftOut(roster);
        _witness.ForgetAllBut(roster);
        _lastOpened = roster;
        _leaversOfLastOpened = [];
        _waitingNodes = Machine.Newcomers.Count();
        _next.SetResult(new Opened(roster, _trials.Take()));
    }

    public void Fail(CollectiveException error) => Abandon(error);

    private static TaskCompletionSource<T> NewPromise<T>() => new(TaskCreationOptions.RunContinuationsAsynchronously);

    private void Post(Action work) => _node.Member.Tell(new MemberActor.Request(this, work), ActorRefs.NoSender);

    private Task<T> Ask<T>(Func<T> question)
    {
        TaskCompletionSource<T> answer = NewPromise<T>();
        Post(() => answer.SetResult(question()));
        return WhileSystemRuns(answer.Task);
    }

    private async Task<T> WhileSystemRuns<T>(Task<T> task) =>
        await Task.WhenAny(task, _node.System.WhenTerminated).ConfigureAwait(false) == task
            ? await task.ConfigureAwait(false)
            : throw new RankLostException("This node's actor system has stopped.", []);

    private void Leave(Func<int, bool>? heardFinalGoodbye)
    {
        Machine.Leave(heardFinalGoodbye);
        _trials.Close();
        _witness.Close();
        _testament?.Dispose();
        _rank = null;
        _waitingNodes = 0;
        _failure ??= new RankLostException("This rank has left the group.", []);
        _next.TrySetException(_failure);
        // Nobody may be waiting for it any more.
        _ = _next.Task.Exception;
    }

    private async Task ProbePortAsync(RosterEntry entry)
    {
        if (await _connector.IsRefusedAsync(entry).ConfigureAwait(false))
            Post(() => Machine.NoteRefusedPort(entry.Node));
    }

    private CollectiveException DescribeTimeout(string waited)
    {
        if (_trials.LastProblem is { } problem && Machine.Phase is NodePhase.Joining or NodePhase.Waiting)
            return new CollectiveTimeoutException($"The group did not connect within {waited}. {problem}");
        if (!IsOutsideCluster)
            return Machine.DescribeTimeout(waited);
        if (_node.Seeds is [])
        {
            return new CollectiveTimeoutException(
                $"This node's actor system ({_node.Address}) was not in a cluster within {waited}. It has no seed nodes, "
                + "so the application has to join it to one, for instance by Cluster Bootstrap.");
        }

        return new CollectiveTimeoutException(
            $"No seed node let this node in within {waited}. A seed has to run, and to reach this node at {_node.Address}; "
            + $"this node tried {string.Join(", ", _node.Cluster.Settings.SeedNodes)}. {_spellings.Describe()}".TrimEnd());
    }

    /// <summary>Ranks that left in good order take themselves out of the cluster, or stay in it for their application.</summary>
    private void NoteLeftOut(Roster next)
    {
        foreach ((int rank, RosterEntry entry) in (_lastOpened?.Entries ?? []).Index())
        {
            NodeAddress address = entry.Node.Address;
            bool hasLeftInOrder = _leaversOfLastOpened.Contains(rank) && !_witness.HasSeenDie(entry.Node);
            if (next.RankAt(address) >= 0 || hasLeftInOrder)
                continue;
            if (!_ownsSystem)
                _leftOut.Add(address);
            else if (!_node.Cluster.IsTerminated)
                _node.Cluster.Down(_node.ToAkka(address));
        }

        _leftOut.RemoveWhere(address => next.RankAt(address) >= 0 || !ClusterNodes.Contains(address));
    }

    /// <summary>In an application's own cluster, its resolver sees to all but the ranks that the group has gone on without.</summary>
    /// <remarks>Before there is a group, only a seed downs, so that the side of a split that has no seed founds none.</remarks>
    private bool MayDown(NodeAddress address) => Machine.Phase switch
    {
        NodePhase.Running => _ownsSystem ? Machine.Roster!.RankAt(address) < 0 : _leftOut.Contains(address),
        NodePhase.Joining => Machine.Options.Seeds.Contains(_node.Address) && !Machine.KnowsOfGroup,
        _ => false,
    };
}
