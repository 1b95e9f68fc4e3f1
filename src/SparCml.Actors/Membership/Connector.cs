using System.Net;
using Akka.Actor;
using Akka.Configuration;
using Microsoft.Extensions.Logging;
using SparCml.Actors.Transports;

namespace SparCml.Actors.Membership;

/// <summary>Builds the transport that the settings ask for, among the nodes of a roster.</summary>
internal sealed class Connector : IDisposable
{
    private readonly ActorSystem _system;
    private readonly Settings _settings;
    private readonly Credentials _credentials;
    private readonly DataPort? _port;
    private readonly IActorRef? _pieces;

    public Connector(ActorSystem system, IPAddress bindAddress, Settings settings, Credentials credentials, ILogger log)
    {
        (_system, _settings, _credentials) = (system, settings, credentials);
        if (settings.Transport == TransportKind.Akka)
            _pieces = ((ExtendedActorSystem)system).SystemActorOf(Props.Create<PieceActor>().WithDeploy(Deploy.Local), PieceActor.Name);
        else
            _port = new DataPort(new IPEndPoint(bindAddress, settings.DataPort), credentials, settings.FailureTimeout, log);
    }

    public int AdvertisedPort => _settings.AdvertisedDataPort > 0 ? _settings.AdvertisedDataPort : _port?.Port ?? 0;

    public async Task<ITransport> ConnectAsync(Roster roster, int rank, CancellationToken cancellation)
    {
        ITransport transport = _pieces is null
            ? await ConnectDirectlyAsync(roster, rank, cancellation).ConfigureAwait(false)
            : ConnectThroughAkka(roster, rank);
        return PacedTransport.Around(transport, _settings.LinkBitsPerSecond);
    }

    public void Dispose() => _port?.Dispose();

    private StreamTransport ConnectThroughAkka(Roster roster, int rank)
    {
        var doorbell = new SocketDoorbell();
        IEnumerable<Address> nodes = roster.Seats.Select(seat => Nodes.Address(seat.Node));
        return new StreamTransport(PieceActor.Connect(_system, _pieces!, roster.Id, rank, nodes, doorbell), doorbell);
    }

    private async Task<StreamTransport> ConnectDirectlyAsync(Roster roster, int rank, CancellationToken cancellation)
    {
        int local = roster.Seats.Count(seat => seat.Machine == Machine.Name);
        long segmentBytes = _settings.Transport == TransportKind.Tcp ? 0 : SharedMemoryChannel.SegmentBytes(local);
        MeshPeer[] peers =
            [.. roster.Seats.Select(seat => new MeshPeer(seat.Host, seat.Port, seat.Machine == Machine.Name ? segmentBytes : 0))];
        IByteChannel?[] channels = await new Mesh(roster.Id, rank, peers, _credentials)
            .ConnectAsync(_port!, _settings.FailureTimeout, cancellation).ConfigureAwait(false);
        int unshared = Array.FindIndex(channels, channel => channel is not (null or SharedMemoryChannel));
        if (unshared >= 0 && _settings.Transport == TransportKind.Shm)
        {
            Array.ForEach(channels, channel => channel?.Dispose());
            throw new ConfigurationException(
                $"sparcml.transport = shm needs Linux, one machine, one user and one container, "
                + $"but rank {rank} cannot share memory with rank {unshared}.");
        }

        return new StreamTransport(channels, new SocketDoorbell());
    }
}
