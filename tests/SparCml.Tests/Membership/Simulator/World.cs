using System.Diagnostics.CodeAnalysis;
using SparCml.Actors.Membership;
using SparCml.Kernels.Memory;

namespace SparCml.Tests.Membership;

/// <summary>Hosts, their network and their cluster, in virtual time from one seed. The nodes on them run the real state machines.</summary>
/// <remarks>
/// A control message may be late, out of order, repeated or lost, and is lost for certain across a cut. The cluster lets nodes in and
/// takes the dead out only while all its members can reach each other, as Akka's does. So during a cut it stands still, until the seed has
/// heard of no group for long enough to down the other side. From then on it lets in the nodes on its own.
/// </remarks>
internal sealed class World
{
    public const double FailureSeconds = 3;

    private const double ClusterStepSeconds = 0.4;
    private const double DowningSeconds = FailureSeconds + 1;

    private readonly PriorityQueue<Action, (double Time, long Order)> _events = new();
    private readonly Dictionary<NodeAddress, int> _hosts = [];
    private readonly List<Node> _cluster = [];
    private SeedDirectory _seed;
    private NodeAddress[] _members = [];
    private double _cutAt = double.PositiveInfinity;
    private long _order;

    public World(int seed, int hosts, int ranks)
    {
        Random = new Random(seed);
        Ranks = ranks;
        // In no relation to the hosts' numbers, so that a tie does not always go to the oldest.
        int[] ports = [.. Enumerable.Range(1, hosts + 1)];
        Random.Shuffle(ports);
        Addresses = [.. ports.Select(port => new NodeAddress("host", port))];
        foreach ((int host, NodeAddress address) in Addresses.Index())
            _hosts[address] = host;
        Running = new Node?[hosts];
        RestartSeed();
        After(ClusterStepSeconds, StepCluster);
    }

    public Random Random { get; }

    public int Ranks { get; }

    public double Now { get; private set; }

    /// <summary>By host. The last is the seed's.</summary>
    public NodeAddress[] Addresses { get; }

    public int SeedHost => Running.Length;

    /// <summary>By host, the process that runs there now.</summary>
    public Node?[] Running { get; }

    public List<Node> Started { get; } = [];

    /// <summary>The faults, and each node's changes of phase, for the report of a failed run.</summary>
    public List<string> Timeline { get; } = [];

    public Referee Referee { get; } = new();

    public BufferPool Pool { get; } = new(1 << 20);

    /// <summary>Directions, from host to host, in which nothing passes.</summary>
    public List<(int From, int To)> Cuts { get; } = [];

    /// <summary>Directions in which control passes, and no data.</summary>
    public List<(int From, int To)> DataCuts { get; } = [];

    public Dictionary<(Guid Roster, int Low, int High), Wire> Wires { get; } = [];

    /// <summary>Whether a cut answers as a firewall may, so that a live node seems dead.</summary>
    public bool CutsReject { get; set; }

    /// <summary>The share of control messages that is lost, and the share that is very late or repeated.</summary>
    public double ControlNoise { get; set; }

    /// <summary>Whether control messages pass through their wire form.</summary>
    public bool Serializes { get; set; }

    /// <summary>So many neighbouring hosts are one machine, whose processes see each other die. Cuts may still part them.</summary>
    public int HostsOfMachine { get; set; } = 1;

    /// <summary>Whether ranks connect and sum. Without, a group of thousands fits in memory.</summary>
    public bool CarriesData { get; init; } = true;

    /// <summary>Whether the ranks regroup as soon as all of them know of a node that waits, as <c>train</c> does.</summary>
    public bool TakesInNewcomers { get; set; } = true;

    public long ControlMessages { get; private set; }

    public IEnumerable<Node> Live => Running.OfType<Node>();

    public bool IsWhole => Cuts.Count == 0 && DataCuts.Count == 0;

    public void After(double seconds, Action action) => _events.Enqueue(action, (Now + seconds, _order++));

    public void Record(string happening) => Timeline.Add($"{Now:0.00} s: {happening}");

    public double Latency() => 0.001 + (0.03 * Math.Pow(Random.NextDouble(), 3));

    /// <returns>Whether the condition came true in time.</returns>
    public bool RunUntil(double time, Func<bool>? condition = null)
    {
        for (double checkAt = Now; _events.TryPeek(out _, out var when) && when.Time <= time;)
        {
            Now = when.Time;
            _events.Dequeue()();
            if (condition is null || Now < checkAt)
                continue;
            if (condition())
                return true;
            checkAt = Now + 0.1;
        }

        Now = time;
        return false;
    }

    public Node Start(int host, string job = "")
    {
        var node = new Node(this, host, job);
        Running[host] = node;
        Started.Add(node);
        return node;
    }

    [MemberNotNull(nameof(_seed))]
    public void RestartSeed()
    {
        Record("the seed starts");
        _seed = new SeedDirectory(new NodeId(Addresses[SeedHost], 0), FailureSeconds);
    }

    public int MachineOf(int host) => host / HostsOfMachine;

    /// <summary>The other live processes of its machine.</summary>
    public IEnumerable<Node> NeighboursOf(Node node) =>
        Running.Skip(MachineOf(node.Host) * HostsOfMachine).Take(HostsOfMachine).OfType<Node>().Where(other => other != node);

    public int HostAt(NodeAddress address) => _hosts[address];

    public bool Passes(int from, int to) => Cuts.Count == 0 || !Cuts.Contains((from, to));

    public bool PassesData(int from, int to) => Passes(from, to) && (DataCuts.Count == 0 || !DataCuts.Contains((from, to)));

    public bool Connects(int first, int second) => PassesData(first, second) && PassesData(second, first);

    public void Send(int from, NodeAddress address, IControlMessage message)
    {
        ControlMessages++;
        int to = HostAt(address);
        bool isNoisy = from != to && ControlNoise > 0;
        if (!Passes(from, to) || (isNoisy && Random.NextDouble() < ControlNoise))
            return;
        IControlMessage sent = Serializes ? ControlCodec.FromBytes(ControlCodec.ToBytes(message))! : message;
        bool isLate = isNoisy && Random.NextDouble() < ControlNoise;
        if (!isLate || Random.Next(2) == 0)
            After(from == to ? 0 : Latency(), () => Deliver(to, sent));
        if (isLate)
            After(4 * Random.NextDouble(), () => Deliver(to, sent));
    }

    private void Deliver(int host, IControlMessage message)
    {
        if (host != SeedHost)
            Running[host]?.Receive(message);
        else if (_seed.Receive(message, Now) is { } referral)
            Send(SeedHost, message.From.Address, referral);
    }

    private bool HoldsRank(int host) => Running[host]?.Machine.Phase is NodePhase.Running or NodePhase.Regrouping;

    private void StepCluster()
    {
        After(ClusterStepSeconds, StepCluster);
        _cutAt = Cuts.Count == 0 ? double.PositiveInfinity : Math.Min(_cutAt, Now);
        Node[] reachable = [.. Live.Where(node => Passes(SeedHost, node.Host) && Passes(node.Host, SeedHost))];
        if (Cuts.Count > 0)
        {
            // A resolver may take the ranks on the other side out. A node that waits for them must not take that for the group's end.
            foreach (Node node in Live.Where(node => node.Machine.Phase == NodePhase.Waiting))
                node.See([.. node.ClusterNodes.Where(address => Passes(HostAt(address), node.Host) || !HoldsRank(HostAt(address)))]);
            bool isSideWhole = reachable.All(first => reachable.All(second => Passes(first.Host, second.Host)));
            if (Now - _cutAt < DowningSeconds || _seed.KnowsOfGroup(Now) || !isSideWhole)
                return;
        }

        if (reachable.Any(node => node.IsFrozen))
            return;
        Referee.AllowsSecondGroup |= Cuts.Count > 0 && !reachable.ToHashSet().SetEquals(_cluster);
        HashSet<Node> staying = [.. reachable];
        _cluster.RemoveAll(node => !staying.Contains(node));
        _cluster.AddRange([.. reachable.Except(_cluster)]);
        NodeAddress[] members = [.. _cluster.Select(node => node.Machine.Self.Address)];
        if (!members.SequenceEqual(_members))
            _members = members;
        foreach (Node node in _cluster.Where(node => node.ClusterNodes != _members))
            node.See(_members);
    }
}
