using System.IO.Hashing;
using SparCml.Learning.Common;

namespace SparCml.Learning.Deltas;

/// <summary>What all ranks agree on before weights travel.</summary>
/// <param name="Source">The rank that sends.</param>
/// <param name="SourceTies">Its tensors' <see cref="TensorList.Ties"/>. Only the first of those that are tied is sent.</param>
internal sealed record SyncPlan(int Source, int[] SourceTies)
{
    /// <summary>The seniority of a rank that is not a source.</summary>
    public const long Receives = -1;

    /// <param name="calls">The group.</param>
    /// <param name="tensors">This rank's.</param>
    /// <param name="ties">Theirs.</param>
    /// <param name="seniority">
    /// For a source, how many broadcasts it has begun. A regroup may give a newcomer the number that the source first had, so the senior
    /// one counts.
    /// </param>
    public static SyncPlan Agree(SyncCalls calls, NamedTensor[] tensors, int[] ties, long seniority)
    {
        byte[] layout = Records.ToBytes(writer => WriteLayout(writer, tensors.Layout()));
        List<Claim> claims = calls.Exchange(
            writer =>
            {
                writer.Write(seniority);
                writer.Write(XxHash3.HashToUInt64(layout));
                writer.WriteArray<int>(seniority == Receives ? [] : ties);
            },
            reader => new Claim(reader.ReadInt64(), reader.ReadUInt64(), reader.ReadArray<int>()));

        long greatest = claims.Max(claim => claim.Seniority);
        int[] sources = [.. Enumerable.Range(0, claims.Count).Where(rank => claims[rank].Seniority == greatest)];
        if (greatest == Receives)
            throw new CollectiveException("No rank is the weights' source: it has been lost, or the ranks have named different ones.");
        if (sources is not [var source])
            throw new CollectiveMismatchException($"Ranks {sources[0]} and {sources[1]} each claim to be the weights' source.", sources);
        if (claims.FindIndex(claim => claim.LayoutHash != claims[source].LayoutHash) is not (>= 0 and var odd))
            return new SyncPlan(source, claims[source].Ties);

        bool isCompared = calls.World.Rank == source || calls.World.Rank == odd;
        var layouts = calls.Exchange(writer => WriteLayout(writer, isCompared ? tensors.Layout() : []), ReadLayout);
        string? difference = TensorList.Difference($"rank {source}", layouts[source], $"rank {odd}", layouts[odd]);
        throw new InvalidDataException($"The ranks have different models: {difference}.");
    }

    private static void WriteLayout(BinaryWriter writer, (string Name, string Form)[] layout) => writer.WriteList(layout, (_, tensor) =>
    {
        writer.Write(tensor.Name);
        writer.Write(tensor.Form);
    });

    private static (string Name, string Form)[] ReadLayout(BinaryReader reader) =>
        [.. reader.ReadList(_ => (reader.ReadString(), reader.ReadString()))];

    private sealed record Claim(long Seniority, ulong LayoutHash, int[] Ties);
}
