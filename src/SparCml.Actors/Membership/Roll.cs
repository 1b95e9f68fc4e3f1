namespace SparCml.Actors.Membership;

/// <summary>The coordinator's book: it collects requests, and says when they make a generation. It knows nothing of Akka.</summary>
/// <remarks>
/// Two halves never both go on. A member is left out only if the cluster has removed it, which the split-brain resolver does on one
/// side alone, or if more than half of its generation have each seen it lost. Two such majorities share a node, a node takes one roster
/// at a time, and a generation starts only once all its nodes have connected.
/// </remarks>
internal sealed class Roll
{
    private readonly Dictionary<string, Request> _requests = [];

    /// <summary>The latest generation that this node knows of.</summary>
    public Roster? Latest { get; set; }

    /// <returns>False if the latest roster answers it already.</returns>
    public bool Add(Request request)
    {
        if (IsAnswered(request))
            return false;
        if (_requests.GetValueOrDefault(request.Seat.Node)?.Seat.Ticket is not { } known || known <= request.Seat.Ticket)
            _requests[request.Seat.Node] = request;
        return true;
    }

    public void Forget(string node) => _requests.Remove(node);

    /// <param name="up">The cluster's members with the role, oldest first.</param>
    /// <param name="self">This node.</param>
    /// <returns>Null while it has to wait.</returns>
    public Decision? Decide(IReadOnlyList<string> up, string self)
    {
        List<Request> present = [.. up.Select(_requests.GetValueOrDefault).OfType<Request>().Where(request => !IsAnswered(request))];
        List<string> active =
            [.. up.Except(present.Where(request => request.Intent == Intent.Withdraw).Select(request => request.Seat.Node))];
        List<Request> newcomers = present.FindAll(request => request.Intent == Intent.Join),
            survivors = present.FindAll(request => request.Intent == Intent.Regroup);
        Decision? decision = survivors.Count > 0 ? Next(survivors, newcomers, active)
            : up is [var oldest, ..] && oldest == self && Latest?.Seats.Any(seat => active.Contains(seat.Node)) != true ? First(newcomers)
            : null;
        foreach (Seat seat in decision?.Seats ?? [])
            _requests.Remove(seat.Node);
        Latest = decision?.Roster ?? Latest;
        return decision;
    }

    /// <summary>A request goes to several nodes, so another coordinator may have granted it.</summary>
    private bool IsAnswered(Request request) =>
        Latest?.Seats.Any(seat => seat.Node == request.Seat.Node && seat.Ticket >= request.Seat.Ticket) == true;

    private static Decision? First(List<Request> newcomers)
    {
        if (newcomers.Count == 0)
            return null;
        int size = newcomers[0].Ranks;
        if (newcomers.Find(request => request.Ranks != size) is { } other)
        {
            return new Decision([other.Seat], null, [],
                $"This node has sparcml.ranks = {other.Ranks}, but {Nodes.AddressOf(newcomers[0].Seat.Node)} has {size}.");
        }

        var seats = new Seat?[size];
        foreach (Request request in newcomers.Where(request => request.WantedRank >= 0 && request.WantedRank < size))
        {
            if (seats[request.WantedRank] is { } holder)
                return new Decision(
                    [request.Seat], null, [], $"This node asks for rank {request.WantedRank}, but so does {Nodes.AddressOf(holder.Node)}.");
            seats[request.WantedRank] = request.Seat;
        }

        int free = seats.Count(seat => seat is null);
        var others = new Queue<Seat>(
            newcomers.Where(request => request.WantedRank < 0).Take(free).Select(request => request.Seat)
                .OrderBy(seat => seat.Node, StringComparer.Ordinal));
        return others.Count < free ? null : Grant(1, [.. seats.Select(seat => seat ?? others.Dequeue())], []);
    }

    private static Decision? Next(List<Request> survivors, List<Request> newcomers, List<string> active)
    {
        Request newest = survivors.MaxBy(request => request.Generation)!;
        List<Request> staying = [.. newest.Members.Select(node => survivors.Find(request => request.Seat.Node == node)).OfType<Request>()];
        string[] absent = [.. newest.Members.Intersect(active).Except(staying.Select(request => request.Seat.Node))];
        if (absent.Length > 0 && !(staying.Count > absent.Length && staying.TrueForAll(request => absent.All(request.Lost.Contains))))
            return null;
        IEnumerable<Request> joining = newcomers.ExceptBy(newest.Members, request => request.Seat.Node)
            .Take(Settings.MostRanks - staying.Count).OrderBy(request => request.Seat.Node, StringComparer.Ordinal);
        return Grant(newest.Generation + 1, [.. staying.Concat(joining).Select(request => request.Seat)], absent);
    }

    private static Decision Grant(int generation, Seat[] seats, string[] down) =>
        new(seats, new Roster(Guid.NewGuid(), generation, seats), down, null);

    /// <summary>The answer for some seats: a roster, with the nodes to remove from the cluster, or the reason for a refusal.</summary>
    internal sealed record Decision(Seat[] Seats, Roster? Roster, string[] Down, string? Reason);
}
