using SparCml.Actors.Membership;
using SparCml.Actors.Ranks;

namespace SparCml.Tests.Membership;

/// <summary>
/// A simulated process: the real <see cref="MemberMachine"/>, and a <see cref="Rank"/> for each generation that it opens.
/// </summary>
internal sealed class Node : IMembershipHost
{
    private const double TrialPatienceSeconds = 5;
    private const double DialSeconds = 0.1;

    private readonly World _world;
    private readonly Queue<Action> _whileFrozen = new();
    private readonly HashSet<Node> _watched = [];
    private (NodePhase, Roster?)? _shown;
    private Roster? _trial;
    private List<Wire> _trialWires = [];
    private double _frozenAt;
    private double _pausedSeconds;
    private double _nextStepAt = double.PositiveInfinity;

    public Node(World world, int host, string job)
    {
        _world = world;
        Host = host;
        var self = new NodeId(world.Addresses[host], world.Random.Next(1, 1000) + (1000L * world.Started.Count));
        var options = new MemberOptions(
            new RosterEntry(self, 0, $"{world.MachineOf(host)}", TimeSpan.FromSeconds(World.FailureSeconds)),
            new Application(job, "", world.Ranks, null), [world.Addresses[world.SeedHost]], World.FailureSeconds);
        Machine = new MemberMachine(options, this);
        Testament = Machine.Testament();
        StepIn(0);
    }

    public int Host { get; }

    public MemberMachine Machine { get; }

    public Rank? Rank { get; private set; }

    public CollectiveException? Error { get; private set; }

    /// <summary>What it has last recorded.</summary>
    public Status Testament { get; private set; }

    public bool IsDead { get; private set; }

    public bool IsFrozen { get; private set; }

    /// <summary>The process's own clock, which stands still while it is frozen.</summary>
    public double Now => _world.Now - _pausedSeconds;

    public IReadOnlyList<NodeAddress> ClusterNodes { get; private set; } = [];

    /// <summary>Runs something in this process: now, or once it thaws, or never if it has died.</summary>
    public void Run(Action action)
    {
        if (IsFrozen)
            _whileFrozen.Enqueue(action);
        else if (!IsDead)
            action();
    }

    public void After(double seconds, Action action) => _world.After(seconds, () => Run(action));

    public void Receive(IControlMessage message) => Tell(() => Machine.Receive(message, hasToken: true));

    public void See(IReadOnlyList<NodeAddress> cluster) => Tell(() => ClusterNodes = cluster);

    public void Regroup(IReadOnlyDictionary<int, Parting> partings) => Tell(() =>
    {
        Rank = null;
        Machine.Regroup(progress: 0, partings);
    });

    /// <summary>Disposes the communicator or cancels the join, and exits a little later.</summary>
    public void Leave() => Run(() =>
    {
        if (Rank?.TryLeaveFinally() != true)
            Exit(null);
    });

    public void Exit(Func<int, bool>? heardFinalGoodbye) => Tell(() =>
    {
        Machine.Leave(heardFinalGoodbye);
        CloseTrial();
        After(_world.Random.NextDouble(), Kill);
    });

    public void Kill()
    {
        if (IsDead)
            return;
        _world.Record($"host {Host} ends");
        IsDead = true;
        IsFrozen = false;
        _world.Running[Host] = null;
        CloseTrial();
        Rank?.Stop();
    }

    public void Freeze(double seconds)
    {
        if (IsFrozen || IsDead)
            return;
        _world.Record($"host {Host} freezes for {seconds:0.00} s");
        IsFrozen = true;
        _frozenAt = _world.Now;
        _world.After(seconds, () =>
        {
            IsFrozen = false;
            _pausedSeconds += _world.Now - _frozenAt;
            while (_whileFrozen.TryDequeue(out Action? action))
                Run(action);
        });
    }

    public Guid NewId() => new(_world.Random.Next(), 0, 0, BitConverter.GetBytes(_world.Random.NextInt64()));

    public void Send(NodeAddress node, IControlMessage message)
    {
        _world.Referee.See(message);
        _world.Send(Host, node, message);
    }

    public void Record(Status testament) => Testament = testament;

    public void Connect(Roster roster)
    {
        _watched.UnionWith(_world.NeighboursOf(this).Where(other => roster.RankOf(other.Machine.Self) >= 0));
        CloseTrial();
        _trial = roster;
        int rank = roster.RankOf(Machine.Self);
        if (_world.CarriesData)
            _trialWires = [.. Enumerable.Range(0, roster.Size).Where(peer => peer != rank)
                .Select(peer => Wire.Attach(_world, roster, this, rank, peer))];
        double giveUpAt = roster.Generation == 1 ? double.PositiveInfinity : Now + TrialPatienceSeconds;
        After(_world.Latency(), Dial);

        void Dial()
        {
            if (_trial != roster)
                return;
            int[] unreached = [.. _trialWires.Where(wire => !wire.TryEstablish()).Select(wire => wire.PeerOf(rank))];
            if (unreached.Length > 0 && Now < giveUpAt)
            {
                After(DialSeconds, Dial);
                return;
            }

            if (unreached.Length > 0)
                CloseTrial();
            Tell(() => Machine.EndTrial(roster.Id, unreached));
        }
    }

    public void ProbePort(RosterEntry entry)
    {
        int host = _world.HostAt(entry.Node.Address);
        bool isRefused = _world.Connects(Host, host) ? _world.Running[host] is null : _world.CutsReject;
        if (isRefused)
            After(_world.Latency(), () => Tell(() => Machine.NoteRefusedPort(entry.Node)));
    }

    public void Open(Roster roster)
    {
        Assert.Equal(_trial?.Id, roster.Id);
        Rank = _world.CarriesData ? new Rank(_world, this, roster, _trialWires) : null;
        _trial = null;
        _trialWires = [];
    }

    public void Fail(CollectiveException error)
    {
        Error = error;
        Exit(null);
    }

    private void CloseTrial()
    {
        _trialWires.ForEach(wire => wire.Close(_trial!.RankOf(Machine.Self)));
        _trialWires = [];
        _trial = null;
    }

    /// <summary>Gives the machine an event, and a step soon after.</summary>
    private void Tell(Action happening) => Run(() =>
    {
        Machine.Now = Now;
        happening();
        Show();
        StepIn(0.002);
    });

    private void WitnessDeaths()
    {
        if (Machine is not { Phase: NodePhase.Regrouping, Roster: { } roster })
            return;
        foreach (Node dead in _watched.Where(other => other.IsDead && roster.RankOf(other.Machine.Self) >= 0).ToList())
        {
            _world.Record($"host {Host} vouches for the death of host {dead.Host}");
            _watched.Remove(dead);
            Machine.Witness(dead.Testament);
        }
    }

    private void Show()
    {
        if (_shown == (Machine.Phase, Machine.Roster))
            return;
        _shown = (Machine.Phase, Machine.Roster);
        _world.Referee.See(Machine.Roster, _world.Now);
        IEnumerable<int> hosts = (Machine.Roster?.Entries ?? []).Take(10).Select(entry => _world.HostAt(entry.Node.Address));
        _world.Record(
            $"host {Host} is {Machine.Phase}, generation {Machine.Roster?.Generation ?? 0} [{string.Join(' ', hosts)}] {Error?.Message}");
    }

    private void StepIn(double seconds)
    {
        double dueAt = _world.Now + seconds;
        if (dueAt >= _nextStepAt)
            return;
        _nextStepAt = dueAt;
        After(seconds, () =>
        {
            if (_nextStepAt != dueAt)
                return;
            _nextStepAt = double.PositiveInfinity;
            Machine.Now = Now;
            WitnessDeaths();
            Machine.Step();
            Show();
            StepIn(Machine.Phase is NodePhase.Running or NodePhase.Left ? ProtocolTimes.NoticeSeconds : ProtocolTimes.StepSeconds);
        });
    }
}
