using SparCml.Actors.Collectives;
using SparCml.Actors.Messages;
using SparCml.Kernels;
using SparCml.Kernels.Memory;

namespace SparCml.Actors.Transports;

/// <summary>Runs the real engines of many ranks on one thread, in virtual time, repeatably from a seed.</summary>
/// <remarks>
/// A rank has one processor, which the cost model charges for each sum and message, and one outgoing link, which sends one frame
/// at a time. Towards other hosts, the ranks of a host share one such link. A frame arrives one latency after its last byte left.
/// Frames between two ranks keep their order; others need not.
/// </remarks>
internal sealed class Simulation : IDisposable
{
    private const double TickSeconds = 0.5;

    private readonly PriorityQueue<(Node Node, Action Run), (double Time, long Order)> _events = new();
    private readonly Node[] _nodes;
    private readonly Network _network;
    private readonly Random _random;
    private readonly double[] _hostLinksFreeAt;
    private long _order;

    public Simulation(int size, LinkCosts link, int seed = 0, TimeSpan? callTimeout = null)
        : this(new int[size], new Network(link), seed, callTimeout)
    {
    }

    /// <summary>Takes for each rank a number that those on one machine share.</summary>
    public Simulation(int[] machines, Network network, int seed = 0, TimeSpan? callTimeout = null)
    {
        _network = network;
        _random = new Random(seed);
        _hostLinksFreeAt = new double[machines.Max() + 1];
        _nodes = [.. machines.Select((_, rank) => new Node(this, rank, machines, callTimeout ?? TimeSpan.FromHours(1)))];
    }

    /// <summary>Holds every buffer that the engines rent, so that a leak shows.</summary>
    public BufferPool Pool { get; } = new(4L << 30);

    /// <summary>The most that a frame is delayed at random.</summary>
    public double JitterSeconds { get; init; }

    /// <summary>The largest room that a rank's region has, where the network says that ranks share memory.</summary>
    public long RegionBytes { get; init; } = long.MaxValue;

    /// <summary>Sees each frame as it is sent: the sender, the receiver, the message and its bytes.</summary>
    public Action<int, int, Message, int>? OnSend { get; set; }

    /// <summary>Takes over each frame as it is sent, with its sender, and returns what arrives in its place.</summary>
    public Func<int, Message, Message>? Tamper { get; set; }

    /// <summary>The time of the last event.</summary>
    public double Now { get; private set; }

    public CollectiveEngine Engine(int rank) => _nodes[rank].Engine;

    /// <summary>Makes a call on a rank at <see cref="Now"/> plus a delay. Its task completes during <see cref="Run"/>.</summary>
    public Task<TResult> Submit<TResult>(
        int rank, Func<CollectiveFactory, Collective<TResult>> request, CollectiveOptions? options = null, double delaySeconds = 0)
    {
        Collective<TResult> collective = request(Factory(rank, options));
        Start(rank, collective, delaySeconds);
        return collective.Task;
    }

    public CollectiveFactory Factory(int rank, CollectiveOptions? options) => new(_nodes[rank].Whole, options ?? CollectiveOptions.Default);

    /// <summary>Starts a call of <see cref="Factory"/> at <see cref="Now"/> plus a delay.</summary>
    public void Start(int rank, Collective collective, double delaySeconds) =>
        Schedule(_nodes[rank], Now + delaySeconds, () => _nodes[rank].Engine.Start(collective));

    /// <summary>Kills a rank after a delay. Each other rank learns of it one latency, and some jitter, later.</summary>
    public void Crash(int rank, double delaySeconds) => Schedule(_nodes[rank], Now + delaySeconds, () =>
    {
        var fault = Fault.Lost(rank, "it crashed");
        _nodes[rank].IsDead = true;
        foreach (Node node in _nodes)
            Schedule(node, _nodes[rank].Now + (node.Rank == rank ? 0 : _network.Far.LatencySeconds + Jitter()),
                () => node.Engine.Lose(rank, fault));
    });

    /// <summary>Runs until no event is left and no call is in flight.</summary>
    /// <returns>The virtual seconds until the last call finished.</returns>
    public double Run(CancellationToken cancellation = default)
    {
        double start = Now;
        while (_events.TryDequeue(out var next, out var when) || ScheduleTicks())
        {
            cancellation.ThrowIfCancellationRequested();
            if (next.Node is not { } node)
                continue;
            node.Now = Math.Max(node.Now, when.Time);
            next.Run();
            Now = Math.Max(Now, node.Now);
        }

        return Math.Max(0, _nodes.Max(node => node.FinishedAt) - start);
    }

    public void Dispose()
    {
        foreach (Node node in _nodes)
            node.Engine.Dispose();
    }

    /// <summary>With nothing else to do, time passes until the calls that still wait time out.</summary>
    private bool ScheduleTicks()
    {
        foreach (Node node in _nodes.Where(node => node.Engine.CallsInFlight > 0))
            Schedule(node, Now + TickSeconds, node.Engine.Tick);
        return _events.Count > 0;
    }

    private double Jitter() => JitterSeconds > 0 ? JitterSeconds * Math.Pow(_random.NextDouble(), 4) : 0;

    private void Schedule(Node node, double time, Action run) => _events.Enqueue((node, run), (time, _order++));

    private sealed class Node : IEngineHost
    {
        private readonly Simulation _simulation;
        private readonly Dictionary<int, double> _lastArrivals = [];
        private double _linkFreeAt;

        public Node(Simulation simulation, int rank, int[] machines, TimeSpan callTimeout)
        {
            _simulation = simulation;
            Rank = rank;
            Whole = Group.Whole(rank, machines);
            Engine = new CollectiveEngine(this, rank, machines.Length, generation: 1, simulation._network, callTimeout, simulation.Pool);
        }

        public int Rank { get; }

        public Group Whole { get; }

        public CollectiveEngine Engine { get; }

        public double Now { get; set; }

        public double FinishedAt { get; private set; }

        public bool IsDead { get; set; }

        public IRegion Region => field ??= new PoolRegion(_simulation.Pool, _simulation.RegionBytes);

        public void Send(int rank, Message message, int frameBytes)
        {
            if (IsDead)
            {
                message.Dispose();
                return;
            }

            Invariants.Assert(
                message is not DataMessage { HasSharedParts: true } || (Whole.AreNear(Rank, rank) && _simulation._network.SharesMemory),
                "only ranks that share memory tell each other of places in it.");
            LinkCosts link = Whole.AreNear(Rank, rank) ? _simulation._network.Near : _simulation._network.Far;
            _simulation.OnSend?.Invoke(Rank, rank, message, frameBytes);
            message = _simulation.Tamper?.Invoke(Rank, message) ?? message;
            double endSeconds = link.MessageSeconds + (frameBytes * link.WorkPerByte / 2);
            Now += endSeconds;
            ref double hostLinkFreeAt = ref _simulation._hostLinksFreeAt[Whole.Machines[Rank]];
            ref double linkFreeAt = ref Whole.AreNear(Rank, rank) ? ref _linkFreeAt : ref hostLinkFreeAt;
            linkFreeAt = Math.Max(linkFreeAt, Now) + (frameBytes * link.SecondsPerByte);
            double arrival = linkFreeAt + link.LatencySeconds + _simulation.Jitter();
            if (_simulation.JitterSeconds > 0)
            {
                // Jitter must not reorder the messages of one link.
                arrival = Math.Max(arrival, _lastArrivals.GetValueOrDefault(rank));
                _lastArrivals[rank] = arrival;
            }

            Node receiver = _simulation._nodes[rank];
            _simulation.Schedule(receiver, arrival, () =>
            {
                receiver.Now += endSeconds;
                if (message is Offer offer)
                    receiver.Engine.Receive(offer);
                else
                    receiver.Engine.Receive((CallMessage)message);
            });
        }

        // A frame is on the link as soon as it is sent, and nothing passes it, which is harsher than a real connection.
        public void Discard(int rank, CallId call)
        {
        }

        public void ResumeLater(Call call) => _simulation.Schedule(this, Now, () => Engine.Resume(call));

        public void Worked(double seconds) => Now += seconds * _simulation._network.Slowness;

        public void Finished(Collective collective)
        {
            FinishedAt = Now;
            collective.Publish();
        }
    }
}
