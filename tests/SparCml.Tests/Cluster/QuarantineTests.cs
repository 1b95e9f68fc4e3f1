using Akka.Actor;
using Akka.Remote;
using Microsoft.Extensions.Logging.Abstractions;
using SparCml.Actors.Membership;
using SparCml.Actors.Transports;
using Settings = SparCml.Actors.Settings;

namespace SparCml.Tests.Cluster;

/// <summary>Akka quarantines a node that it has removed. The group still has to reach it, if only to say that it has gone on.</summary>
public sealed class QuarantineTests : IDisposable
{
    private static readonly TimeSpan s_patience = TimeSpan.FromSeconds(30);

    private readonly Node _shunning = new();
    private readonly Node _shunned = new();

    public void Dispose()
    {
        _shunning.Dispose();
        _shunned.Dispose();
    }

    [Fact]
    public async Task A_quarantine_ends_however_often_the_node_is_written_to()
    {
        Task quarantined = _shunning.NextEventAsync<QuarantinedEvent>();
        _shunning.Quarantine(_shunned, AddressUidExtension.Uid(_shunned.System));
        await quarantined;

        Assert.IsType<SignedMessage>(await _shunning.WriteUntilHeardAsync(_shunned));
    }

    [Fact]
    public async Task A_node_that_is_quarantined_while_it_is_being_connected_to_is_heard_afterwards()
    {
        Task connected = _shunned.NextEventAsync<AssociatedEvent>();
        _shunning.Write(_shunned);
        // With no id given, Akka stops the writer at once. The connection is made all the same, and has no reader.
        _shunning.Quarantine(_shunned, uid: null);
        await connected;

        Assert.IsType<SignedMessage>(await _shunned.WriteUntilHeardAsync(_shunning));
    }

    private sealed class Node : IDisposable
    {
        private readonly Heard _firstMessage = new();
        private readonly NodeExtension _node;
        private readonly ControlLink _link;

        public Node()
        {
            Settings settings = new JoinOptions().LoadSettings(_ => null);
            var credentials = new Credentials(settings);
            _node = NodeExtension.For(NodeSystem.CreateClustered(settings, credentials, holdsRank: true, NullLogger.Instance));
            _node.StartControlActor(Props.Create<Listener>(_firstMessage));
            _link = new ControlLink(_node, credentials);
        }

        public ExtendedActorSystem System => _node.System;

        public Task<object> NextEventAsync<TEvent>()
        {
            var heard = new Heard();
            System.EventStream.Subscribe(System.ActorOf(Props.Create<Listener>(heard)), typeof(TEvent));
            return heard.Task.WaitAsync(s_patience);
        }

        public void Quarantine(Node other, int? uid) =>
            ((IRemoteActorRefProvider)System.Provider).Quarantine(other._node.Cluster.SelfAddress, uid);

        public void Write(Node receiver) => _link.Send(receiver._node.Address, new RosterQuery(new NodeId(_node.Address, 0)));

        /// <returns>The first message that the receiver has got.</returns>
        public async Task<object> WriteUntilHeardAsync(Node receiver)
        {
            await using var writing = new Timer(_ => Write(receiver), null, 0, 200);
            return await receiver._firstMessage.Task.WaitAsync(s_patience);
        }

        public void Dispose() => System.Dispose();
    }

    private sealed class Heard() : TaskCompletionSource<object>(TaskCreationOptions.RunContinuationsAsynchronously);

    private sealed class Listener(Heard heard) : UntypedActor
    {
        protected override void OnReceive(object message) => heard.TrySetResult(message);
    }
}
