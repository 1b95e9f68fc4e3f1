using Akka.Actor;
using Akka.Cluster;

namespace SparCml.Actors.Membership;

/// <summary>A node's name: its cluster address, and the id that tells one run at that address from the next.</summary>
internal static class Nodes
{
    public static string NameOf(UniqueAddress node) => $"{node.Address}#{node.Uid}";

    public static Address Address(string node) => Akka.Actor.Address.Parse(node.Split('#')[0]);

    /// <summary>As <c>host:port</c>, for messages.</summary>
    public static string AddressOf(string node) => node.Split('#')[0].Split('@')[^1];

    /// <summary>The members that are up and have a role, oldest first.</summary>
    public static List<string> Up(IEnumerable<Member> members, string role) =>
        [.. members.Where(member => member.Status == MemberStatus.Up && member.HasRole(role))
            .Order(Member.AgeOrdering).Select(member => NameOf(member.UniqueAddress))];
}
