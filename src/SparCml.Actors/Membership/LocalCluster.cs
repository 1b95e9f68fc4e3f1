using Akka.Actor;
using Microsoft.Extensions.Logging;
using SparCml.Actors.Collectives;
using SparCml.Actors.Ranks;
using SparCml.Actors.Transports;
using SparCml.Testing;

namespace SparCml.Actors.Membership;

/// <summary>Membership among the ranks of one process. Only a <see cref="Quorum"/> goes on, as in a cluster.</summary>
/// <remarks>
/// A node is numbered by its rank in the first generation, and a newcomer takes the next number. A single node needs no actor system.
/// </remarks>
internal sealed class LocalCluster(ActorSystem? system, Settings settings, FaultyNetwork? network, ILogger log)
{
    // The network does not say when a partition or a freeze begins or ends, so a node that waits looks this often.
    private static readonly TimeSpan s_lookEvery = TimeSpan.FromMilliseconds(50);

    private readonly Lock _gate = new();
    private readonly SortedDictionary<int, Request> _requests = [];

    // Nodes that are out for good. All know of one that has left, and count it no more; an outcast counts as one that is unreachable.
    private readonly HashSet<int> _left = [];
    private readonly HashSet<int> _outcasts = [];
    private readonly Guid _group = Guid.NewGuid();
    private int[] _members = [];
    private int _generation;
    private int _nextNode;

    private int WaitingNodes
    {
        get
        {
            lock (_gate)
                return _requests.Values.Count(request => request.IsNewcomer);
        }
    }

    /// <summary>Starts the first generation.</summary>
    public (IMembership Membership, RunningGeneration Generation)[] Start(int ranks)
    {
        _nextNode = ranks;
        RunningGeneration[] generations = Form([.. Enumerable.Range(0, ranks)], new long?[ranks]);
        return [.. generations.Select((generation, node) => ((IMembership)new Member(this, node), generation))];
    }

    /// <summary>Adds a node, which waits for the next regroup.</summary>
    public async Task<(IMembership Membership, RunningGeneration Generation)> JoinAsync(CancellationToken cancellation)
    {
        int node = Interlocked.Increment(ref _nextNode) - 1;
        return (new Member(this, node), await AskForRankAsync(node, progress: null, cancellation).ConfigureAwait(false));
    }

    private RunningGeneration[] Form(int[] nodes, long?[] progress)
    {
        _members = nodes;
        _generation++;
        var sinks = new ITransportSink?[nodes.Length];
        var connections = new FaultyConnections(nodes, sinks);
        string[] names = [.. nodes.Select(node => $"{node}")];
        var generations = new RunningGeneration[nodes.Length];
        for (int rank = 0; rank < nodes.Length; rank++)
        {
            ITransport transport = new InProcessTransport(sinks, rank);
            if (network is not null)
                transport = new FaultyTransport(transport, network, connections, rank);
            transport = PacedTransport.Around(transport, settings.LinkBitsPerSecond);
            var setup = new RankSetup(rank, nodes.Length, _generation, transport, settings, log)
            {
                KnownLink = LinkCosts.InProcess,
                GroupId = _group,
            };
            generations[rank] = new RunningGeneration(new RankHandle(system, setup), _group, names, progress);
        }

        Array.ForEach(generations, generation => generation.Handle.Start());
        return generations;
    }

    private async Task<RunningGeneration> AskForRankAsync(int node, long? progress, CancellationToken cancellation)
    {
        var request = new Request(progress);
        Change(() => _requests[node] = request);
        using var watch = new Timer(_ => Change(() => { }), null, s_lookEvery, s_lookEvery);
        try
        {
            return await request.Granted.Task.WaitAsync(settings.JoinTimeout, cancellation).ConfigureAwait(false);
        }
        catch (Exception e) when (e is TimeoutException or OperationCanceledException)
        {
            Withdraw(node);
            // The rank may have come just as the time ran out. It then runs already, and its peers count on it.
            if (request.Granted.Task.IsCompletedSuccessfully)
                await request.Granted.Task.Result.Handle.LeaveAsync(() => e, isFinal: true).ConfigureAwait(false);
            cancellation.ThrowIfCancellationRequested();
            throw new CollectiveTimeoutException(
                "The next generation did not form in time (sparcml.join-timeout): not every survivor asked to regroup.");
        }
    }

    private void Withdraw(int node) => Change(() =>
    {
        _left.Add(node);
        _requests.Remove(node);
    });

    private void Change(Action change)
    {
        lock (_gate)
        {
            change();
            // Weighing every node's quorum is quadratic, and each rank of a group that ends comes here.
            if (_requests.Count == 0)
                return;
            int[] survivors = [.. _members.Except(_left).Except(_outcasts).Where(ReachesQuorum)];
            RefuseAllBut(survivors);
            if (survivors.Length > 0 && survivors.All(_requests.ContainsKey))
                Grant([.. survivors, .. _requests.Keys.Where(node => _requests[node].IsNewcomer && Connects(node, survivors[0]))]);
        }
    }

    private void RefuseAllBut(int[] survivors)
    {
        foreach (int node in _requests.Keys.Except(survivors).Where(node => !_requests[node].IsNewcomer).ToList())
        {
            _outcasts.Add(node);
            _requests.Remove(node, out Request? request);
            request!.Granted.SetException(
                new RankLostException("This rank is on the smaller side of a split, or too many others have died.", []));
        }
    }

    private void Grant(int[] nodes)
    {
        RunningGeneration[] generations = Form(nodes, [.. nodes.Select(node => _requests[node].Progress)]);
        for (int rank = 0; rank < nodes.Length; rank++)
        {
            _requests.Remove(nodes[rank], out Request? request);
            request!.Granted.SetResult(generations[rank]);
        }
    }

    private bool Connects(int node, int other) => network?.Connects(node, other) ?? true;

    /// <summary>A tie goes to the side of the lowest rank.</summary>
    private bool ReachesQuorum(int node) =>
        new Quorum(_members).IsMetBy(other => !_outcasts.Contains(other) && Connects(node, other), _left.Contains);

    /// <param name="Progress">What a survivor passed to the regroup; null for a newcomer.</param>
    private sealed record Request(long? Progress)
    {
        public TaskCompletionSource<RunningGeneration> Granted { get; } = new(TaskCreationOptions.RunContinuationsAsynchronously);

        public bool IsNewcomer => Progress is null;
    }

    private sealed class Member(LocalCluster cluster, int node) : IMembership
    {
        public int WaitingNodes => cluster.WaitingNodes;

        public Task<RunningGeneration> RegroupAsync(RunningGeneration previous, long progress, CancellationToken cancellation) =>
            cluster.AskForRankAsync(node, progress, cancellation);

        public ValueTask DisposeAsync()
        {
            cluster.Withdraw(node);
            return default;
        }
    }
}
