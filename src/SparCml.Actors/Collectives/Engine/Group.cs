namespace SparCml.Actors.Collectives;

/// <summary>The ranks that a call runs among: the whole group, or a sub-group.</summary>
/// <param name="Context">Keeps this group's calls apart from those of others; 0 for the whole group.</param>
/// <param name="Members">Each member's rank in the whole group.</param>
/// <param name="Rank">This rank's place among the members.</param>
internal sealed record Group(long Context, int[] Members, int Rank)
{
    public int Size => Members.Length;

    public int Self => Members[Rank];

    public IEnumerable<int> Others => Members.Where(member => member != Self);

    public static Group Whole(int rank, int size) => new(0, [.. Enumerable.Range(0, size)], rank);
}
