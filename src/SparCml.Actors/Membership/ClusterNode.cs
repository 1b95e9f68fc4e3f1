using System.Diagnostics;
using System.Globalization;
using System.Net;
using Akka.Actor;
using Akka.Cluster;
using Akka.Configuration;
using Microsoft.Extensions.Logging;
using SparCml.Actors.Ranks;
using SparCml.Actors.Transports;

namespace SparCml.Actors.Membership;

/// <summary>A process's membership through Akka.Cluster: it gets a place in each generation, and starts its rank there.</summary>
internal sealed class ClusterNode : IMembership
{
    private readonly NodeExtension _node;
    private readonly bool _ownsSystem;
    private readonly Settings _settings;
    private readonly ILogger _log;
    private readonly Connector _connector;
    private readonly MemberHost _member;

    // A rank that has said its final goodbye must never vote, so the gate keeps that goodbye and the start of a regroup apart.
    private readonly Lock _gate = new();
    private RankHandle? _running;
    private Task? _goodbye;

    private ClusterNode(ActorSystem system, bool ownsSystem, Settings settings, Credentials credentials, ILogger log)
    {
        _ownsSystem = ownsSystem;
        _settings = settings;
        _log = log;
        if (((ExtendedActorSystem)system).Provider is not IClusterActorRefProvider
            || !Cluster.Get(system).SelfRoles.Contains(settings.Role))
        {
            throw new ConfigurationException(
                $"To hold a rank, the actor system needs akka.actor.provider = cluster and '{settings.Role}' in akka.cluster.roles.");
        }

        IPAddress bindAddress = NodeSystem.CheckedBindAddress(system.Settings.Config, settings);
        _node = NodeExtension.For(system);
        _node.Claim(this);
        try
        {
            _connector = new Connector(system, bindAddress, settings, credentials, log);
        }
        catch
        {
            _node.Release(this);
            throw;
        }

        _member = new MemberHost(_node, settings, credentials, _connector, ownsSystem);
        AppDomain.CurrentDomain.ProcessExit += OnProcessExit;
    }

    public int WaitingNodes => _member.WaitingNodes;

    public static async Task<(IMembership, RunningGeneration)> JoinAsync(
        ActorSystem? given, Settings settings, ILogger log, CancellationToken cancellation)
    {
        var credentials = new Credentials(settings);
        TimeSpan patience = settings.JoinTimeout;
        while (true)
        {
            ActorSystem system = given ?? NodeSystem.CreateClustered(settings, credentials, holdsRank: true, log);
            long began = Stopwatch.GetTimestamp();
            ClusterNode? node = null;
            try
            {
                node = new ClusterNode(system, given is null, settings, credentials, log);
                Task<Opened> first = node._member.JoinAsync();
                return (node, await node.FormAsync(first, progress: null, patience, cancellation).ConfigureAwait(false));
            }
            catch (StrandedException)
            {
                // An actor system cannot join a cluster twice, so the node starts another, with what is left of its time.
                Log.JoiningAgain(log);
                await node!.DisposeAsync().ConfigureAwait(false);
                patience = TimeSpan.FromTicks(Math.Max(0, (patience - Stopwatch.GetElapsedTime(began)).Ticks));
            }
            catch
            {
                await (node?.DisposeAsync().AsTask() ?? (given is null ? system.Terminate() : Task.CompletedTask)).ConfigureAwait(false);
                throw;
            }
        }
    }

    public Task<RunningGeneration> RegroupAsync(RunningGeneration previous, long progress, CancellationToken cancellation) =>
        FormAsync(AskForNextRank(previous.Handle, progress), progress, _settings.JoinTimeout, cancellation);

    /// <summary>Gives up the rank, and tells all whom it concerns.</summary>
    public Task SayGoodbyeAsync()
    {
        lock (_gate)
            return _goodbye ??= LeaveAsync(_running);
    }

    public async ValueTask DisposeAsync()
    {
        AppDomain.CurrentDomain.ProcessExit -= OnProcessExit;
        await SayGoodbyeAsync().ConfigureAwait(false);
        _connector.Dispose();
        _node.Release(this);
        if (_ownsSystem)
            await NodeSystem.LeaveAndTerminateAsync(_node.System, isBeingLetIn: _member.HasHeardFromSeed).ConfigureAwait(false);
    }

    /// <summary>A program that ends without disposing its rank would otherwise fail the others' last call.</summary>
    private void OnProcessExit(object? sender, EventArgs e) => SayGoodbyeAsync().Wait(_settings.FailureTimeout);

    private async Task LeaveAsync(RankHandle? running)
    {
        if (running is not null)
            await running.LeaveAsync(() => new ObjectDisposedException(nameof(Communicator)), isFinal: true).ConfigureAwait(false);
        await _member.LeaveAsync(running is null ? null : running.Reports.Departure.HeardFinalGoodbye)
            .ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
    }

    private Task<Opened> AskForNextRank(RankHandle stopped, long? progress)
    {
        lock (_gate)
        {
            _running = null;
            return _goodbye is null
                ? _member.RegroupAsync(progress, stopped.Reports.Departure.Partings)
                : Task.FromException<Opened>(new RankLostException("This rank has left the group.", []));
        }
    }

    private async Task<RunningGeneration> FormAsync(Task<Opened> next, long? progress, TimeSpan patience, CancellationToken cancellation)
    {
        using var deadline = CancellationTokenSource.CreateLinkedTokenSource(cancellation);
        deadline.CancelAfter(patience);
        RankHandle? handle = null;
        try
        {
            while (true)
            {
                handle = null;
                (Roster roster, ITransport transport) = await next.WaitAsync(deadline.Token).ConfigureAwait(false);
                handle = Start(roster, transport);
                try
                {
                    await RankStartup.RunAsync(handle, deadline.Token).ConfigureAwait(false);
                    string[] nodes = [.. roster.Entries.Select(entry => $"{entry.Node}")];
                    return new RunningGeneration(handle, roster.Group, nodes, [.. roster.Entries.Select(entry => entry.Progress)]);
                }
                catch (RankLostException e) when (roster.Generation > 1)
                {
                    Log.FormingAgain(_log, roster.Generation, e.Message);
                    next = AskForNextRank(handle, progress);
                }
            }
        }
        catch (OperationCanceledException)
        {
            string waited =
                string.Create(CultureInfo.InvariantCulture, $"{_settings.JoinTimeout.TotalSeconds:0.###} s (sparcml.join-timeout)");
            CollectiveException timeout = await _member.TimeOutAsync(waited).ConfigureAwait(false);
            // The rank may have come just as the time ran out.
            await ((Task)next).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
            if (handle is null && next.IsCompletedSuccessfully)
                (await next.ConfigureAwait(false)).Transport.Dispose();
            cancellation.ThrowIfCancellationRequested();
            throw timeout;
        }
        catch
        {
            await SayGoodbyeAsync().ConfigureAwait(false);
            throw;
        }
    }

    private RankHandle Start(Roster roster, ITransport transport)
    {
        Address[] addresses = [.. roster.Entries.Select(entry => _node.ToAkka(entry.Node.Address))];
        var setup = new RankSetup(roster.RankOf(_member.Machine.Self), roster.Size, roster.Generation, transport, _settings, _log)
        {
            Machines = Machine.Number(roster.Entries),
            Processors = [.. roster.Entries.Select(entry => entry.Processors)],
            GroupId = roster.Group,
            ShortestFailureTimeout = roster.ShortestFailureTimeout,
            // Akka's own heartbeats need the thread pool, which a busy application may starve.
            OnPeerAlive = peer =>
            {
                if (_node.Cluster.FailureDetector.IsMonitoring(addresses[peer]))
                    _node.Cluster.FailureDetector.Heartbeat(addresses[peer]);
            },
        };
        var handle = new RankHandle(_node.System, setup);
        _member.Watch(handle);
        lock (_gate)
            _running = handle;
        return handle;
    }
}
