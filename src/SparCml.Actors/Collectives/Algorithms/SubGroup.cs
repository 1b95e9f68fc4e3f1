using SparCml.Kernels.Coding;
using SparCml.Kernels.Sums;

namespace SparCml.Actors.Collectives;

/// <summary>Forms the group of the ranks that gave the same colour, in order of key and then of rank. Latency log₂P·α.</summary>
internal static class SubGroup
{
    // Keeps the new group's stream apart from those of call names, which are hashed from characters of 16 bits.
    private const ulong PastAnyCharacter = 0x10000;

    public static async Routine<Group> FormAsync(Call call, int colour, int key)
    {
        // Each rank's colour and key lie where the others hold nothing, so their sum is a table of all.
        Group parent = call.Collective.Group;
        int place = 2 * parent.Rank;
        using Part<int> mine = Normalization.Sparse<int>(2 * parent.Size, [place, place + 1], [colour, key], call.Context.Pool);
        var exchange = new Exchange<int>(call.Main, Reduction.Sum.For<int>(), Compression.None, isPlain: false, beginsDense: false);
        using Part<int> sum = await RecursiveDoubling.RunAsync(exchange, mine);
        int[] table = new int[sum.Width];
        Layout.Spread(sum, 0, table, 0);

        int[] members =
        [
            .. Enumerable.Range(0, parent.Size)
                .Where(rank => table[2 * rank] == colour)
                .OrderBy(rank => table[(2 * rank) + 1])
                .Select(rank => parent.Members[rank]),
        ];
        ulong callHash = Hashing.Mix((ulong)call.Id.Stream, (ulong)call.Id.Sequence + PastAnyCharacter);
        return new Group((long)Hashing.Mix(callHash, (uint)colour), members, Array.IndexOf(members, parent.Self), parent.Machines);
    }
}
