using SparCml.Kernels.Coding;
using SparCml.Kernels.Sums;

namespace SparCml.Actors.Messages;

/// <summary>The collectives. The numbers go on the wire.</summary>
internal enum CollectiveKind : byte
{
    Barrier = 0,
    AllReduce = 1,
    AllReduceInPlace = 2,
    FusedAllReduce = 3,
    TopKAllReduce = 4,
    AllGather = 5,
    Broadcast = 6,
    Reduce = 7,
    ReduceScatter = 8,
    Split = 9,
    Probe = 10,
}

/// <summary>Which call a message belongs to.</summary>
/// <param name="Stream">A hash of the sub-group and the call's name; 0 for unnamed calls of the whole group.</param>
/// <param name="Sequence">How many calls of that stream came before.</param>
internal readonly record struct CallId(long Stream, long Sequence);

/// <summary>
/// All that the ranks must agree on for one call. <c>Detail</c> is the root, the k of top-k, or a hash of fused dimensions.
/// </summary>
internal sealed record Signature(
    CollectiveKind Kind, ValueKind Values, int Dimension, string Operation, Algorithm Algorithm, int Bits, int BucketSize, long Detail)
{
    public override string ToString()
    {
        if (Kind is CollectiveKind.Barrier or CollectiveKind.Split or CollectiveKind.Probe)
            return Kind.ToString();
        string detail = Kind switch
        {
            CollectiveKind.Broadcast or CollectiveKind.Reduce => $", root {Detail}",
            CollectiveKind.TopKAllReduce => $", k {Detail}",
            CollectiveKind.FusedAllReduce => $", layout {Detail:x}",
            _ => "",
        };
        string compression = Compression.Describe(new PackedShape(Bits, BucketSize));
        return $"{Kind}({Values.ToString().ToLowerInvariant()}, dimension {Dimension}, {Operation}, algorithm {Algorithm}, "
            + $"compression {compression}{detail})";
    }
}
