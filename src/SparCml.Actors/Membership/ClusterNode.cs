using System.Globalization;
using System.Net;
using Akka.Actor;
using Akka.Cluster;
using Akka.Configuration;
using Microsoft.Extensions.Logging;
using SparCml.Actors.Ranks;
using SparCml.Actors.Transports;

namespace SparCml.Actors.Membership;

/// <summary>A process's membership through Akka.Cluster: it gets a seat in each generation and starts the rank on it.</summary>
internal sealed class ClusterNode : IMembership
{
    private readonly ActorSystem _system;
    private readonly bool _ownsSystem;
    private readonly Cluster _cluster;
    private readonly Settings _settings;
    private readonly Credentials _credentials;
    private readonly ILogger _log;
    private readonly Connector _connector;
    private readonly IActorRef _member;
    private Roster? _roster;
    private RankHost? _host;
    private long _tickets;

    private ClusterNode(ActorSystem system, bool ownsSystem, Settings settings, Credentials credentials, ILogger log)
    {
        (_system, _ownsSystem, _settings, _credentials, _log) = (system, ownsSystem, settings, credentials, log);
        if (((ExtendedActorSystem)system).Provider is not IClusterActorRefProvider
            || !(_cluster = Cluster.Get(system)).SelfRoles.Contains(settings.Role))
            throw new ConfigurationException(
                $"To hold a rank, the actor system needs akka.actor.provider = cluster and '{settings.Role}' in akka.cluster.roles.");
        IPAddress bindAddress = NodeSystem.CheckedBindAddress(system.Settings.Config, settings);
        try
        {
            _member = ((ExtendedActorSystem)system)
                .SystemActorOf(Props.Create<MemberActor>(settings, credentials, settings.Terms).WithDeploy(Deploy.Local), MemberActor.Name);
        }
        catch (InvalidActorNameException e)
        {
            throw new InvalidOperationException("An actor system joins a group once, and this one has.", e);
        }

        ControlSerializer.Register((ExtendedActorSystem)system);
        _connector = new Connector(system, bindAddress, settings, credentials, log);
        AppDomain.CurrentDomain.ProcessExit += SayGoodbye;
    }

    public int WaitingNodes => Up.Except(_roster?.Seats.Select(seat => seat.Node) ?? []).Count();

    private string Own => Nodes.NameOf(_cluster.SelfUniqueAddress);

    private List<string> Up => Nodes.Up(_cluster.State.Members, _settings.Role);

    public static async Task<(IMembership, Formation)> JoinAsync(
        ActorSystem? given, Settings settings, ILogger log, CancellationToken cancellation)
    {
        var credentials = new Credentials(settings);
        ActorSystem system = given ?? NodeSystem.CreateClustered(settings, credentials, holdsRank: true, log);
        ClusterNode? node = null;
        try
        {
            node = new ClusterNode(system, given is null, settings, credentials, log);
            return (node, await node.FormAsync(null, [], cancellation).ConfigureAwait(false));
        }
        catch
        {
            await (node?.DisposeAsync().AsTask() ?? (given is null ? system.Terminate() : Task.CompletedTask)).ConfigureAwait(false);
            throw;
        }
    }

    /// <summary>Leaves in good order if that is quick, so that those who stay do not count this node as unreachable.</summary>
    public static async Task LeaveAndTerminateAsync(ActorSystem system)
    {
        var cluster = Cluster.Get(system);
        if (!cluster.IsTerminated && cluster.State.Unreachable.IsEmpty && cluster.State.Members.Count > 1)
            await cluster.LeaveAsync().WaitAsync(TimeSpan.FromSeconds(3)).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        await system.Terminate().ConfigureAwait(false);
    }

    public Task<Formation> RegroupAsync(Formation previous, long progress, CancellationToken cancellation) =>
        FormAsync(progress, [.. previous.Host.LostRanks.Select(rank => previous.Nodes[rank])], cancellation);

    public async ValueTask DisposeAsync()
    {
        AppDomain.CurrentDomain.ProcessExit -= SayGoodbye;
        _connector.Dispose();
        Apply(Intent.Withdraw, null, []);
        if (_ownsSystem)
            await LeaveAndTerminateAsync(_system).ConfigureAwait(false);
    }

    /// <summary>A program that ends without disposing its rank would otherwise fail the others' last call.</summary>
    private void SayGoodbye(object? sender, EventArgs e) =>
        _host?.LeaveAsync(() => new ObjectDisposedException(nameof(Communicator))).Wait(_settings.FailureTimeout);

    private async Task<Formation> FormAsync(long? progress, string[] lost, CancellationToken cancellation)
    {
        using var deadline = CancellationTokenSource.CreateLinkedTokenSource(cancellation);
        deadline.CancelAfter(_settings.JoinTimeout);
        try
        {
            while (true)
            {
                _roster = await Granted(Apply(_roster is null ? Intent.Join : Intent.Regroup, progress, lost)).WaitAsync(deadline.Token)
                    .ConfigureAwait(false);
                try
                {
                    return await StartAsync(_roster, deadline.Token).ConfigureAwait(false);
                }
                catch (RankLostException e) when (_roster.Generation > 1)
                {
                    Log.FormingAgain(_log, _roster.Generation, e.Message);
                }
            }
        }
        catch (OperationCanceledException)
        {
            Apply(Intent.Withdraw, null, []);
            cancellation.ThrowIfCancellationRequested();
            throw new CollectiveTimeoutException(DescribeWait());
        }
    }

    private async Task<Roster> Granted(MemberActor.Apply apply) =>
        await Task.WhenAny(apply.Granted.Task, _system.WhenTerminated).ConfigureAwait(false) == apply.Granted.Task
            ? await apply.Granted.Task.ConfigureAwait(false)
            : throw MemberActor.Removed();

    private MemberActor.Apply Apply(Intent intent, long? progress, string[] lost)
    {
        var seat = new Seat(Own, ++_tickets, _cluster.SelfAddress.Host!, _connector.AdvertisedPort, Machine.Name, progress);
        var apply = new MemberActor.Apply(new Request(
            intent, seat, _settings.Terms, _credentials.Prove(MemberActor.Statement(seat)), _settings.Ranks, _settings.Rank ?? -1,
            _roster?.Generation ?? 0, [.. _roster?.Seats.Select(member => member.Node) ?? []], lost));
        _member.Tell(apply);
        return apply;
    }

    private async Task<Formation> StartAsync(Roster roster, CancellationToken cancellation)
    {
        int rank = Array.FindIndex(roster.Seats, seat => seat.Node == Own);
        Address[] addresses = [.. roster.Seats.Select(seat => Nodes.Address(seat.Node))];
        ITransport transport = await _connector.ConnectAsync(roster, rank, cancellation).ConfigureAwait(false);
        var setup = new RankSetup(rank, roster.Seats.Length, roster.Generation, transport, _settings, _log)
        {
            Machines = Machine.Number(roster.Seats),
            // Akka's own heartbeats need the thread pool, which a busy application may starve.
            OnPeerAlive = peer =>
            {
                if (_cluster.FailureDetector.IsMonitoring(addresses[peer]))
                    _cluster.FailureDetector.Heartbeat(addresses[peer]);
            },
        };
        RankHost host = _host = new RankHost(_system, setup);
        _member.Tell(new MemberActor.Watch(roster, host));
        await Opening.RunAsync(host, cancellation).ConfigureAwait(false);
        return new Formation(host, [.. roster.Seats.Select(seat => seat.Node)], [.. roster.Seats.Select(seat => seat.Progress)]);
    }

    private string DescribeWait()
    {
        List<string> up = Up;
        string waited = string.Create(CultureInfo.InvariantCulture, $"{_settings.JoinTimeout.TotalSeconds:0.###} s (sparcml.join-timeout)");
        string present = string.Join(", ", up.Select(Nodes.AddressOf));
        return !up.Contains(Own)
            ? $"No seed node let this node ({Nodes.AddressOf(Own)}) in within {waited}; "
                + $"it tried {string.Join(", ", _cluster.Settings.SeedNodes)}."
            : _roster is not null
                ? $"The next generation did not form within {waited}: of {present}, not all asked to regroup or could be reached."
            : up.Count < _settings.Ranks
                ? $"The group did not fill within {waited}: {up.Count} of {_settings.Ranks} nodes are there ({present}), "
                    + $"{_settings.Ranks - up.Count} missing."
            : $"This node got no rank within {waited}: {present} are there, "
                + "and a group that is running takes newcomers only when it regroups.";
    }
}
