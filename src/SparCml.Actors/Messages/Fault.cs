namespace SparCml.Actors.Messages;

internal enum FaultKind : byte
{
    /// <summary>A rank cancelled the call, met bad data, or threw.</summary>
    Aborted = 0,
    Lost = 1,
    Mismatch = 2,
    Timeout = 3,
}

/// <summary>Why a call failed, in a form that can travel to the other ranks.</summary>
internal sealed record Fault(FaultKind Kind, int[] Ranks, string Text)
{
    public static Fault Lost(int rank, string cause) => new(FaultKind.Lost, [rank], $"Rank {rank} was lost: {cause}.");

    public static Fault Left(int rank) => new(FaultKind.Lost, [rank], $"Rank {rank} has left the group.");

    public static Fault Aborted(int rank, string text) => new(FaultKind.Aborted, [rank], text);

    public CollectiveException ToException(Exception? cause = null) => Kind switch
    {
        FaultKind.Lost => new RankLostException(Text, Ranks),
        FaultKind.Mismatch => new CollectiveMismatchException(Text, Ranks),
        FaultKind.Timeout => new CollectiveTimeoutException(Text, Ranks),
        _ => new CollectiveException(Text, Ranks, cause),
    };
}
