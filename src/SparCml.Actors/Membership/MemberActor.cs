using System.Text;
using Akka.Actor;
using Akka.Cluster;
using Akka.Remote;
using SparCml.Actors.Transports;

namespace SparCml.Actors.Membership;

/// <summary>
/// A node's voice in the cluster. It asks for a seat, coordinates when it is the oldest, and reports nodes that are removed.
/// </summary>
internal sealed class MemberActor(Settings settings, Credentials credentials, string terms) : UntypedActor, IWithTimers
{
    public const string Name = "sparcml-member";

    // A newcomer cannot know whom the survivors of a loss will turn to, so it asks a few.
    private const int CoordinatorsAsked = 3;

    private static readonly TimeSpan s_repeatEvery = TimeSpan.FromMilliseconds(250);

    private readonly Cluster _cluster = Cluster.Get(Context.System);
    private readonly Dictionary<string, Member> _members = [];
    private readonly Roll _roll = new();
    private Apply? _pending;
    private Watch? _watch;

    public ITimerScheduler Timers { get; set; } = null!;

    private string Own => Nodes.NameOf(_cluster.SelfUniqueAddress);

    private List<string> Up => Nodes.Up(_members.Values, settings.Role);

    public static byte[] Statement(Seat seat) => Encoding.UTF8.GetBytes($"{seat.Node} {seat.Ticket} {seat.Host} {seat.Port}");

    protected override void PreStart()
    {
        _cluster.Subscribe(Self, ClusterEvent.InitialStateAsEvents, typeof(ClusterEvent.IMemberEvent));
        if (settings.Transport == TransportKind.Akka)
            Context.System.EventStream.Subscribe(Self, typeof(DisassociatedEvent));
    }

    protected override void PostStop() => _pending?.Granted.TrySetException(Removed());

    protected override void OnReceive(object message)
    {
        switch (message)
        {
            case Apply apply:
                _pending = apply;
                Timers.StartPeriodicTimer(Repeat.Instance, Repeat.Instance, s_repeatEvery);
                Ask();
                break;
            case Watch watch:
                _watch = watch;
                break;
            case Repeat:
                Ask();
                break;
            case ClusterEvent.IMemberEvent { Member: var member }:
                Note(member);
                break;
            case DisassociatedEvent broken:
                Report(node => Nodes.Address(node) == broken.RemoteAddress, "its connection closed");
                break;
            case Request request:
                Consider(request);
                break;
            case Roster roster when _pending?.Request.Seat is { } mine
                && roster.Seats.Any(seat => seat.Node == mine.Node && seat.Ticket == mine.Ticket):
                _roll.Latest = roster;
                Settle().TrySetResult(roster);
                break;
            case Refusal refusal when refusal.Ticket == _pending?.Request.Seat.Ticket:
                Settle().TrySetException(new CollectiveException($"The group refused this node. {refusal.Reason}"));
                break;
        }
    }

    public static RankLostException Removed() =>
        new("This node was removed from the cluster: it was on the smaller side of a split, or the others saw it lost.", []);

    private TaskCompletionSource<Roster> Settle()
    {
        Timers.CancelAll();
        (TaskCompletionSource<Roster> granted, _pending) = (_pending!.Granted, null);
        return granted;
    }

    private void Note(Member member)
    {
        string node = Nodes.NameOf(member.UniqueAddress);
        _members[node] = member;
        if (member.Status is MemberStatus.Down or MemberStatus.Removed)
        {
            _members.Remove(node);
            _roll.Forget(node);
            Report(other => other == node, "the cluster removed it");
            if (node == Own && _pending is not null)
                Settle().TrySetException(Removed());
        }

        Ask();
        Decide();
    }

    private void Report(Func<string, bool> isLost, string cause)
    {
        for (int rank = 0; rank < _watch?.Roster.Seats.Length; rank++)
        {
            if (isLost(_watch.Roster.Seats[rank].Node))
                _watch.Rank.Lose(rank, cause);
        }
    }

    private void Ask()
    {
        if (_pending?.Request is not { } request)
            return;
        foreach (string coordinator in Up.Except(request.Lost).Take(request.Intent == Intent.Regroup ? 1 : CoordinatorsAsked))
            Send(coordinator, request);
    }

    private void Consider(Request request)
    {
        Seat seat = request.Seat;
        string? reason = !credentials.Verifies(Statement(seat), request.Proof) ? "Its sparcml.token is not the group's."
            : request.Terms != terms ? $"It has {request.Terms}, but {Nodes.AddressOf(Own)} has {terms}."
            : request.Ranks is < 1 or > Settings.MostRanks ? "Its sparcml.ranks is out of range."
            : null;
        // Only members are heard, which bounds the book. Whoever is early asks again.
        if (!_members.ContainsKey(seat.Node))
            return;
        if (reason is not null)
            Send(seat.Node, new Refusal(seat.Ticket, reason));
        else if (_roll.Add(request))
            Decide();
        else
            Send(seat.Node, _roll.Latest!);
    }

    private void Decide()
    {
        while (_roll.Decide(Up, Own) is { } decision)
        {
            foreach (Seat seat in decision.Seats)
                Send(seat.Node, (IRemoteMessage?)decision.Roster ?? new Refusal(seat.Ticket, decision.Reason!));
            foreach (string node in decision.Down)
                _cluster.Down(Nodes.Address(node));
        }
    }

    private void Send(string node, IRemoteMessage message)
    {
        if (node == Own)
            Self.Tell(message);
        else
            Context.ActorSelection(new RootActorPath(Nodes.Address(node)) / "system" / Name).Tell(message);
    }

    /// <summary>Ask until there is an answer, or until the next of these.</summary>
    internal sealed record Apply(Request Request) : INoSerializationVerificationNeeded
    {
        public TaskCompletionSource<Roster> Granted { get; } = new(TaskCreationOptions.RunContinuationsAsynchronously);
    }

    /// <summary>Tell this rank which of the roster's nodes the cluster loses.</summary>
    internal sealed record Watch(Roster Roster, ITransportSink Rank) : INoSerializationVerificationNeeded;

    private sealed record Repeat : INoSerializationVerificationNeeded
    {
        public static Repeat Instance { get; } = new();
    }
}
