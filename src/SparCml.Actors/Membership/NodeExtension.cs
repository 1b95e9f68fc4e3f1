using Akka;
using Akka.Actor;
using Akka.Cluster;
using SparCml.Actors.Transports;

namespace SparCml.Actors.Membership;

/// <summary>What SparCML keeps in a clustered actor system. It outlasts a join, so that the system can join again.</summary>
internal sealed class NodeExtension : IExtension
{
    // Akka's own cluster runs there too, on threads that a busy application does not take.
    private const string Dispatcher = "akka.actor.internal-dispatcher";

    private readonly Lazy<IActorRef> _member;
    private readonly Lazy<IActorRef> _pieces;
    private ClusterNode? _joined;

    private NodeExtension(ExtendedActorSystem system)
    {
        System = system;
        Cluster = Cluster.Get(system);
        ControlSerializer.Register(system);
        _member = new(() => StartControlActor(Props.Create<MemberActor>()));
        _pieces = new(() => system.SystemActorOf(Props.Create<PieceActor>().WithDeploy(Deploy.Local), PieceActor.Name));
        // A node that its application takes out of the cluster has left, and must not be counted as cut off.
        CoordinatedShutdown.Get(system).AddTask(CoordinatedShutdown.PhaseClusterExiting, "sparcml-goodbye", async () =>
        {
            await (_joined?.SayGoodbyeAsync() ?? Task.CompletedTask).ConfigureAwait(false);
            return Done.Instance;
        });
    }

    public ExtendedActorSystem System { get; }

    public Cluster Cluster { get; }

    public NodeAddress Address => FromAkka(Cluster.SelfAddress);

    public NodeAddress[] Seeds => [.. Cluster.Settings.SeedNodes.Select(FromAkka)];

    public IActorRef Member => _member.Value;

    public IActorRef Pieces => _pieces.Value;

    public static NodeExtension For(ActorSystem system) => system.WithExtension<NodeExtension, Provider>();

    public static NodeAddress FromAkka(Address address) => new(address.Host ?? "", address.Port ?? 0);

    public Address ToAkka(NodeAddress address) => new(Cluster.SelfAddress.Protocol, System.Name, address.Host, address.Port);

    /// <summary>Starts the one actor of this system that receives control messages.</summary>
    public IActorRef StartControlActor(Props props) =>
        System.SystemActorOf(props.WithDeploy(Deploy.Local.WithDispatcher(Dispatcher)).WithDispatcher(Dispatcher), ControlLink.ActorName);

    /// <exception cref="InvalidOperationException">Another join holds the system.</exception>
    public void Claim(ClusterNode join)
    {
        if (Interlocked.CompareExchange(ref _joined, join, null) is not null)
            throw new InvalidOperationException("An actor system holds one rank at a time, and this one has joined already.");
    }

    public void Release(ClusterNode join) => Interlocked.CompareExchange(ref _joined, null, join);

    private sealed class Provider : ExtensionIdProvider<NodeExtension>
    {
        public override NodeExtension CreateExtension(ExtendedActorSystem system) => new(system);
    }
}
