using SparCml.Actors.Transports;

namespace SparCml.Actors.Membership;

internal enum Intent : byte
{
    Join = 0,
    Regroup = 1,

    /// <summary>The node stays in the cluster but holds no rank any more.</summary>
    Withdraw = 2,
}

/// <summary>One node's place in a roster.</summary>
/// <param name="Node">Its cluster address and the id of this run of it.</param>
/// <param name="Ticket">The request that this answers.</param>
/// <param name="Host">Where its data port is.</param>
/// <param name="Port">Its data port.</param>
/// <param name="Machine">The same for nodes on one machine.</param>
/// <param name="Progress">What a survivor passed to the regroup; null for a newcomer.</param>
internal sealed record Seat(string Node, long Ticket, string Host, int Port, string Machine, long? Progress);

/// <summary>A node asks the coordinator for a place in the next generation, and repeats that until it has one.</summary>
/// <param name="Intent">What it wants.</param>
/// <param name="Seat">Itself.</param>
/// <param name="Terms">The settings that all nodes have to share, as text.</param>
/// <param name="Proof">Shows that it knows the token.</param>
/// <param name="Ranks">The size of the first generation.</param>
/// <param name="WantedRank">Its rank in the first generation, or −1.</param>
/// <param name="Generation">The last generation that it was named in, or 0.</param>
/// <param name="Members">That generation's nodes, by rank.</param>
/// <param name="Lost">Those of them that it has itself seen die or fall silent.</param>
internal sealed record Request(
    Intent Intent, Seat Seat, string Terms, byte[] Proof, int Ranks, int WantedRank, int Generation, string[] Members, string[] Lost)
        : IRemoteMessage;

/// <summary>A generation: its nodes by rank. The id is random, and opens their data ports to each other.</summary>
internal sealed record Roster(Guid Id, int Generation, Seat[] Seats) : IRemoteMessage;

/// <summary>A request cannot be granted.</summary>
internal sealed record Refusal(long Ticket, string Reason) : IRemoteMessage;
