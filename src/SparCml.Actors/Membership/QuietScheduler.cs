using Akka.Actor;
using Akka.Cluster;
using Akka.Configuration;
using Akka.Dispatch;
using Akka.Event;

namespace SparCml.Actors.Membership;

/// <summary>Akka's scheduler, except that the cluster's quick timers all but rest while there is nothing to agree on.</summary>
/// <remarks>
/// A group forms soon because nodes gossip and the leader acts several times a second. Akka cannot change those periods later, and in a
/// formed group they only take cores from the ranks: once to run, and once more when the runtime finds their code hot and compiles it
/// again. Any change to the cluster unsettles the node where it happens, whose gossip then unsettles the others, so none is slowed.
/// </remarks>
/// <param name="config">Akka's.</param>
/// <param name="log">Akka's.</param>
internal sealed class QuietScheduler(Config config, ILoggingAdapter log) : SchedulerBase(config, log), IDisposable
{
    // Slower timers, such as that of the heartbeats, tell whether a node is alive, and must never rest.
    private static readonly TimeSpan s_quickBelow = TimeSpan.FromMilliseconds(500);

    // Gossip still goes round now and then, which mends any difference that a lost message has left.
    private static readonly TimeSpan s_restingPeriod = TimeSpan.FromSeconds(5);

    private readonly HashedWheelTimerScheduler _wheel = new(config, log);

    /// <summary>Until it is set, no timer rests.</summary>
    public Cluster? Cluster { get; set; }

    /// <summary>How many ticks have been left out. Only the wheel's own thread counts them.</summary>
    public long SkippedTicks { get; private set; }

    public override TimeSpan MonotonicClock => _wheel.MonotonicClock;

    public override TimeSpan HighResMonotonicClock => _wheel.HighResMonotonicClock;

    protected override DateTimeOffset TimeNow => ((ITimeProvider)_wheel).Now;

    private IScheduler Wheel => _wheel;

    /// <summary>Whether all members are up and reachable, and all are known to have seen that.</summary>
    private static bool IsSettled(ClusterEvent.CurrentClusterState state) =>
        !state.Members.IsEmpty && state.Unreachable.IsEmpty
        && state.Members.All(member => member.Status == MemberStatus.Up && state.SeenBy.Contains(member.Address));

    public void Dispose() => _wheel.Dispose();

    protected override void InternalScheduleTellRepeatedly(
        TimeSpan initialDelay, TimeSpan interval, ICanTell receiver, object message, IActorRef sender, ICancelable cancelable)
    {
        bool mayRest = interval < s_quickBelow && receiver is IActorRef { Path.Elements: ["system", "cluster", ..] };
        ICanTell target = mayRest ? new RestingTimer(this, receiver, (int)(s_restingPeriod / interval)) : receiver;
        Wheel.ScheduleTellRepeatedly(initialDelay, interval, target, message, sender, cancelable);
    }

    protected override void InternalScheduleTellOnce(
        TimeSpan delay, ICanTell receiver, object message, IActorRef sender, ICancelable cancelable) =>
        Wheel.ScheduleTellOnce(delay, receiver, message, sender, cancelable);

    protected override void InternalScheduleOnce(TimeSpan delay, Action action, ICancelable cancelable) =>
        Wheel.Advanced.ScheduleOnce(delay, action, cancelable);

    protected override void InternalScheduleOnce(TimeSpan delay, IRunnable action, ICancelable cancelable) =>
        Wheel.Advanced.ScheduleOnce(delay, action, cancelable);

    protected override void InternalScheduleRepeatedly(TimeSpan initialDelay, TimeSpan interval, Action action, ICancelable cancelable) =>
        Wheel.Advanced.ScheduleRepeatedly(initialDelay, interval, action, cancelable);

    protected override void InternalScheduleRepeatedly(
        TimeSpan initialDelay, TimeSpan interval, IRunnable action, ICancelable cancelable) =>
        Wheel.Advanced.ScheduleRepeatedly(initialDelay, interval, action, cancelable);

    /// <summary>Passes a timer's ticks on, or in a settled cluster one of so many.</summary>
    private sealed class RestingTimer(QuietScheduler scheduler, ICanTell receiver, int ticksOfRest) : ICanTell
    {
        private ClusterEvent.CurrentClusterState? _settledState;
        private int _skipped;

        public void Tell(object message, IActorRef sender)
        {
            // The state is immutable, so it is looked through only when it is another.
            ClusterEvent.CurrentClusterState? state = scheduler.Cluster?.State;
            if (!ReferenceEquals(state, _settledState))
                _settledState = state is not null && IsSettled(state) ? state : null;
            if (_settledState is not null && ++_skipped < ticksOfRest)
            {
                scheduler.SkippedTicks++;
                return;
            }

            _skipped = 0;
            receiver.Tell(message, sender);
        }
    }
}
