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
                $"Rank {call.Collective.Group.Self} waited {seconds:0.###} s for {NameAndKind(call)}: {why}."));
    }

    public static Fault Timeout(PostedReceive posted, double seconds) => new(
        FaultKind.Timeout,
        posted.Senders,
        string.Create(CultureInfo.InvariantCulture,
            $"Rank {posted.Receive.Group.Self} waited {seconds:0.###} s for {posted.Envelope}: nothing was sent."));

    public static Fault TooManyCalls(int rank) =>
        Fault.Aborted(rank, $"Rank {rank} has more than {CollectiveEngine.MaxCallsInFlight} calls in flight.");

    public static string Waiting(Call call) =>
        call.Collective.Envelope is null ? $"{NameAndKind(call)}, without {Ranks([.. call.Absent.Order()])}" : Name(call);

    /// <param name="waits">What each rank waits in.</param>
    public static Fault Deadlock(IReadOnlyList<(int Rank, string What)> waits) => new(
        FaultKind.Timeout, [.. waits.Select(wait => wait.Rank)], $"Every rank waits for a call that another has not made: {Sides(waits)}.");

    /// <inheritdoc cref="Deadlock"/>
    public static string PossibleDeadlock(IReadOnlyList<(int Rank, string What)> waits) =>
        $"Every rank has a call that another has not made: {Sides(waits)}. Unless one of them makes its next call, these will time out.";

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

    private static string Sides(IReadOnlyList<(int Rank, string What)> waits)
    {
        const int MaxNamedCalls = 4;
        IEnumerable<string> sides = waits.GroupBy(wait => wait.What, wait => wait.Rank).Take(MaxNamedCalls)
            .Select(side => $"{Ranks([.. side])} in {side.Key}");
        return string.Join("; ", sides);
    }

    private static string NameAndKind(Call call) =>
        call.Collective.Envelope is null ? $"{Name(call)}, {call.Collective.Signature.Kind}" : Name(call);

    private static string Name(Call call)
    {
        if (call.Collective.Envelope is { } envelope)
            return $"{envelope}";
        string named = call.Collective.Options.Name is { } name ? $" named '{name}'" : "";
        string ofGroup = call.Collective.Group.Name is { Length: > 0 } group ? $" of the sub-group '{group}'" : "";
        return $"call {call.Id.Sequence + 1}{named}{ofGroup}";
    }
}
