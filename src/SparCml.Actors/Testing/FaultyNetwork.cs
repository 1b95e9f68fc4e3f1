using System.Collections.Immutable;
using SparCml.Actors.Transports;

namespace SparCml.Testing;

/// <summary>
/// The network of a <see cref="LocalGroup"/> in a test. It drops, delays, corrupts and partitions on demand, from any thread.
/// </summary>
/// <remarks>
/// Each fault lasts until the object that its method returned is disposed. Callbacks run on the sending rank's thread, and must not block.
/// Heartbeats are not shown to them: only <see cref="Partition"/> and <see cref="Kill"/> stop those.
/// </remarks>
public sealed class FaultyNetwork
{
    private ImmutableList<Rule> _rules = [];
    private ImmutableHashSet<int> _dead = [];

    internal event Action<int>? Killed;

    /// <summary>Shows each message before any fault applies, for instance to a TestKit probe.</summary>
    public IDisposable Watch(Action<Transmission> observer) =>
        Add(new Rule(this) { Observer = observer ?? throw new ArgumentNullException(nameof(observer)) });

    /// <summary>Loses the messages that match.</summary>
    public IDisposable Drop(Func<Transmission, bool> when) => Add(when, new Fate(Drops: true));

    /// <summary>Holds up the messages that match, and with them those that follow on the same connection.</summary>
    public IDisposable Delay(TimeSpan delay, Func<Transmission, bool> when) => Add(when, new Fate(DelaySeconds: delay.TotalSeconds));

    /// <summary>Garbles the header of the messages that match, which the receiver takes as a broken connection.</summary>
    public IDisposable Corrupt(Func<Transmission, bool> when) => Add(when, new Fate(Corrupts: true));

    /// <summary>
    /// Cuts these ranks off from the rest, silently: each side learns of it after <c>sparcml.failure-timeout</c>. For one rank, that is a
    /// freeze.
    /// </summary>
    public IDisposable Partition(params int[] side) => Add(new Rule(this) { Side = [.. side] });

    /// <summary>Ends a rank for good, as <c>kill -9</c> would: nothing more leaves it, and the others learn of it at once.</summary>
    public void Kill(int rank)
    {
        if (ImmutableInterlocked.Update(ref _dead, dead => dead.Add(rank)))
            Killed?.Invoke(rank);
    }

    internal bool Connects(int from, int to) =>
        !_dead.Contains(from) && !_dead.Contains(to) && _rules.TrueForAll(rule => rule.Side?.Contains(from) == rule.Side?.Contains(to));

    internal Fate Judge(Transmission message)
    {
        ImmutableList<Rule> rules = _rules;
        rules.ForEach(rule => rule.Observer?.Invoke(message));
        return rules.Find(rule => rule.When?.Invoke(message) == true)?.Fate ?? default;
    }

    private Rule Add(Func<Transmission, bool> when, Fate fate) =>
        Add(new Rule(this) { When = when ?? throw new ArgumentNullException(nameof(when)), Fate = fate });

    private Rule Add(Rule rule)
    {
        ImmutableInterlocked.Update(ref _rules, rules => rules.Add(rule));
        return rule;
    }

    private sealed class Rule(FaultyNetwork network) : IDisposable
    {
        public Action<Transmission>? Observer { get; init; }

        public Func<Transmission, bool>? When { get; init; }

        public Fate Fate { get; init; }

        public HashSet<int>? Side { get; init; }

        public void Dispose() => ImmutableInterlocked.Update(ref network._rules, rules => rules.Remove(this));
    }
}
