using System.Globalization;
using SparCml.Actors.Messages;

namespace SparCml.Actors.Collectives;

/// <summary>The wording of a call's failures.</summary>
internal static class Faults
{
    private const int MaxNamedRanks = 32;

    public static Fault Mismatch(Call call, int other, Signature theirs)
    {
        (int Rank, Signature Signature)[] sides = [(call.Collective.Group.Self, call.Collective.Signature), (other, theirs)];
        Array.Sort(sides, (a, b) => a.Rank - b.Rank);
        return new Fault(
            FaultKind.Mismatch,
            [sides[0].Rank, sides[1].Rank],
            $"The ranks disagree on {Name(call)}: rank {sides[0].Rank} called {sides[0].Signature}, "
            + $"but rank {sides[1].Rank} called {sides[1].Signature}.");
    }

    public static Fault Timeout(Call call, int[] absent, double seconds)
    {
        int[] blamed = absent.Length > 0 ? absent : [.. call.Awaited.Order()];
        string why = absent.Length > 0 ? $"{Ranks(absent)} never made it" : $"every rank made it, but nothing came from {Ranks(blamed)}";
        return new Fault(
            FaultKind.Timeout,
            blamed,
            string.Create(CultureInfo.InvariantCulture,
                $"Rank {call.Collective.Group.Self} waited {seconds:0.###} s for {Name(call)}, {call.Collective.Signature.Kind}: {why}."));
    }

    public static string Waiting(Call call) =>
        $"{Name(call)}, {call.Collective.Signature.Kind}, without {Ranks([.. call.Absent.Order()])}";

    /// <param name="blocked">What each rank waits in.</param>
    public static Fault Deadlock(KeyValuePair<int, string>[] blocked)
    {
        const int MaxNamedCalls = 4;
        IEnumerable<string> sides = blocked.GroupBy(rank => rank.Value, rank => rank.Key).Take(MaxNamedCalls)
            .Select(side => $"{Ranks([.. side])} in {side.Key}");
        return new Fault(
            FaultKind.Timeout,
            [.. blocked.Select(rank => rank.Key)],
            $"Every rank waits for a call that another has not made: {string.Join("; ", sides)}.");
    }

    public static Fault Thrown(Call call, Exception error, PeerLink? lastRead)
    {
        int self = call.Collective.Group.Self;
        return error is InvalidDataException && lastRead is { Rank: var sender }
            ? Fault.Aborted(sender, $"Rank {self} got bad data from rank {sender}: {error.Message}")
            : Fault.Aborted(self, $"Rank {self} failed in {Name(call)}: {error.Message}");
    }

    /// <summary>A rank that leaves over another's loss passes the blame on, unless that other has no part in the call.</summary>
    public static Fault Blame(Call call, Fault? cause, Fault own) =>
        cause is not null && cause.Ranks.Any(call.Collective.Group.Members.Contains) ? cause : own;

    public static string Ranks(IReadOnlyCollection<int> ranks) =>
        $"{(ranks.Count == 1 ? "rank" : "ranks")} {string.Join(", ", ranks.Take(MaxNamedRanks))}"
        + (ranks.Count > MaxNamedRanks ? $" and {ranks.Count - MaxNamedRanks} more" : "");

    private static string Name(Call call) =>
        call.Collective.Options.Name is { } name ? $"call {call.Id.Sequence + 1} named '{name}'" : $"call {call.Id.Sequence + 1}";
}
