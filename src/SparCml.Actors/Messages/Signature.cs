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
    BroadcastBytes = 11,
    AllGatherBytes = 12,
    AllToAllBytes = 13,
    BroadcastInPlace = 14,
    AllGatherDense = 15,
    AllToAll = 16,
    Transfer = 17,
}

/// <summary>Which call a message belongs to.</summary>
/// <param name="Stream">A hash of the sub-group and the call's name; 0 for unnamed calls of the whole group.</param>
/// <param name="Sequence">How many calls of that stream came before.</param>
internal readonly record struct CallId(long Stream, long Sequence);

/// <summary>
/// All that the ranks must agree on for one call. <c>Detail</c> is the root, the k of top-k, or a hash of fused dimensions.
/// <c>RowLength</c> is 0 unless the call sums rows, whose table then has <c>Dimension</c> of them.
/// </summary>
internal sealed record Signature(
    CollectiveKind Kind, ValueKind Values, int Dimension, string Operation, Algorithm Algorithm, int Bits, int BucketSize, long Detail,
    int RowLength = 0)
{
    /// <summary>What an index stands for in the call's messages.</summary>
    public EntryForm Form => LongRows.FormOfPieces(RowLength);

    /// <summary>The coordinates of the vectors that travel.</summary>
    public int Width => RowLength == 0 ? Dimension : Dimension * LongRows.PiecesOf(RowLength);

    public bool IsAllReduce => Kind is CollectiveKind.AllReduce or CollectiveKind.AllReduceInPlace or CollectiveKind.FusedAllReduce;

    /// <summary>Whether it stands for several calls on tables, which other ranks may make one by one.</summary>
    public bool IsJoint => Kind == CollectiveKind.FusedAllReduce && RowLength != 0;

    public override string ToString()
    {
        string values = Values.ToString().ToLowerInvariant();
        string shape = RowLength == 0 ? $"dimension {Dimension}" : $"{Dimension} rows of {RowLength}";
        return Kind switch
        {
            CollectiveKind.Barrier or CollectiveKind.Split or CollectiveKind.Probe => $"{Kind}",
            CollectiveKind.AllGatherBytes or CollectiveKind.AllToAllBytes => $"{Kind}",
            CollectiveKind.Transfer => $"{Kind}({values})",
            CollectiveKind.BroadcastBytes => $"{Kind}(root {Detail})",
            CollectiveKind.BroadcastInPlace => $"{Kind}({values}, length {Dimension}, root {Detail})",
            CollectiveKind.AllGatherDense or CollectiveKind.AllToAll => $"{Kind}({values}, length {Dimension})",
            _ => $"{Kind}({values}, {shape}, {Operation}, algorithm {Algorithm}, "
                + $"compression {Compression.Describe(new PackedShape(Bits, BucketSize))}{DescribeDetail()})",
        };
    }

    private string DescribeDetail() => Kind switch
    {
        CollectiveKind.Broadcast or CollectiveKind.Reduce => $", root {Detail}",
        CollectiveKind.TopKAllReduce => $", k {Detail}",
        CollectiveKind.FusedAllReduce => $", layout {Detail:x}",
        _ => "",
    };
}
