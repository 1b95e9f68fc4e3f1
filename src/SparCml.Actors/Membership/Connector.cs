using System.Net;
using System.Net.Sockets;
using Akka.Actor;
using Akka.Configuration;
using Microsoft.Extensions.Logging;
using SparCml.Actors.Transports;

namespace SparCml.Actors.Membership;

/// <summary>Builds the transport that the settings ask for, among the nodes of a roster.</summary>
internal sealed class Connector : IDisposable
{
    private static readonly TimeSpan s_probePatience = TimeSpan.FromSeconds(1);

    private readonly ActorSystem _system;
    private readonly Settings _settings;
    private readonly Credentials _credentials;
    private readonly DataPort? _port;

    public Connector(ActorSystem system, IPAddress bindAddress, Settings settings, Credentials credentials, ILogger log)
    {
        _system = system;
        _settings = settings;
        _credentials = credentials;
        if (settings.Transport != TransportKind.Akka)
            _port = new DataPort(bindAddress, settings.PortsToTry(settings.DataPort), credentials, settings.FailureTimeout, log);
    }

    public int AdvertisedPort => _settings.AdvertisedDataPort > 0 ? _settings.AdvertisedDataPort : _port?.Port ?? 0;

    /// <summary>Begins to connect. From now on, connections for any earlier roster are turned away.</summary>
    public IMesh Begin(Roster roster, int rank)
    {
        if (_port is null)
        {
            var node = NodeExtension.For(_system);
            return new RemoteMesh(
                _system, node.Pieces, roster.Id, rank, [.. roster.Entries.Select(entry => node.ToAkka(entry.Node.Address))]);
        }

        string machine = roster.Entries[rank].Machine;
        int local = roster.Entries.Count(entry => entry.Machine == machine);
        long segmentBytes = _settings.Transport == TransportKind.Tcp ? 0 : SharedMemoryChannel.SegmentBytes(local);
        MeshPeer[] peers =
            [.. roster.Entries.Select(
                entry => new MeshPeer(entry.Node.Address.Host, entry.DataPort, entry.Machine == machine ? segmentBytes : 0))];
        long regionBytes = segmentBytes > 0 && local > 1 ? _settings.RegionBytes ?? OwnRegion.DefaultBytes(local) : 0;
        return new Mesh(roster.Id, rank, peers, _credentials, _port, OwnRegion.TryCreate(regionBytes));
    }

    /// <summary>Checks that a connected mesh is of the kind that the settings ask for.</summary>
    /// <returns>The error, if it is not.</returns>
    public ConfigurationException? Check(IMesh mesh, Roster roster, int rank)
    {
        if (_settings.Transport != TransportKind.Shm || mesh is not Mesh direct)
            return null;
        int unshared = Enumerable.Range(0, roster.Size).FirstOrDefault(peer => peer != rank && !direct.SharesMemoryWith(peer), -1);
        return unshared < 0 ? null : new ConfigurationException(
            "sparcml.transport = shm needs Linux, one machine, one user and one container, "
            + $"but rank {rank} cannot share memory with rank {unshared}.");
    }

    public ITransport Open(IMesh mesh) => PacedTransport.Around(mesh.Take(), _settings.LinkBitsPerSecond);

    /// <summary>
    /// Whether the node's host says that nothing listens on its port. One that is silent, or cannot be reached, does not.
    /// </summary>
    public async Task<bool> IsRefusedAsync(RosterEntry entry)
    {
        using var socket = new Socket(SocketType.Stream, ProtocolType.Tcp);
        using var limit = new CancellationTokenSource(s_probePatience);
        try
        {
            await socket.ConnectAsync(entry.Node.Address.Host, _port is null ? entry.Node.Address.Port : entry.DataPort, limit.Token)
                .ConfigureAwait(false);
            return false;
        }
        catch (Exception e) when (e is SocketException or OperationCanceledException or ArgumentException)
        {
            return e is SocketException { SocketErrorCode: SocketError.ConnectionRefused };
        }
    }

    public void Dispose() => _port?.Dispose();
}
