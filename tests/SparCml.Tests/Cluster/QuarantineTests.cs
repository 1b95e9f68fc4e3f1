using Akka.Actor;
using Akka.Remote;
using Microsoft.Extensions.Logging.Abstractions;
using SparCml.Actors.Membership;
using SparCml.Actors.Transports;
using Settings = SparCml.Actors.Settings;

namespace SparCml.Tests.Cluster;

/// <summary>Akka quarantines a node that it has removed. The group still has to reach it, if only to say that it has gone on.</summary>
public sealed class QuarantineTests
{
    private static readonly TimeSpan s_patience = TimeSpan.FromSeconds(30);

    [Fact]
    public async Task A_quarantine_ends_however_often_the_node_is_written_to()
    {
        Settings settings = new JoinOptions().LoadSettings(_ => null);
        var credentials = new Credentials(settings);
        using ActorSystem sender = NodeSystem.CreateClustered(settings, credentials, holdsRank: true, NullLogger.Instance);
        using ActorSystem receiver = NodeSystem.CreateClustered(settings, credentials, holdsRank: true, NullLogger.Instance);
        var heard = new Heard();
        NodeExtension shunned = NodeExtension.For(receiver);
        shunned.StartControlActor(Props.Create<Listener>(heard));
        var link = new ControlLink(NodeExtension.For(sender), credentials);
        var quarantine = new Heard();
        sender.EventStream.Subscribe(sender.ActorOf(Props.Create<Listener>(quarantine)), typeof(QuarantinedEvent));

        var provider = (IRemoteActorRefProvider)((ExtendedActorSystem)sender).Provider;
        provider.Quarantine(shunned.Cluster.SelfAddress, AddressUidExtension.Uid(receiver));
        await quarantine.Task.WaitAsync(s_patience);
        var query = new RosterQuery(new NodeId(NodeExtension.For(sender).Address, 0));
        await using var writing = new Timer(_ => link.Send(shunned.Address, query), null, 0, 200);
        Assert.IsType<SignedMessage>(await heard.Task.WaitAsync(s_patience));
    }

    private sealed class Heard() : TaskCompletionSource<object>(TaskCreationOptions.RunContinuationsAsynchronously);

    private sealed class Listener(Heard heard) : UntypedActor
    {
        protected override void OnReceive(object message) => heard.TrySetResult(message);
    }
}
