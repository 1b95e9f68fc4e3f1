namespace SparCml.Learning.Common;

/// <summary>Shares small records among the ranks.</summary>
internal static class Agreement
{
    /// <summary>What each rank has written, in rank order.</summary>
    public static async Task<List<T>> ExchangeAsync<T>(
        this Communicator world, Action<BinaryWriter> write, Func<BinaryReader, T> read, CancellationToken cancellation) =>
        ReadEach(await world.AllGatherBytesAsync(Records.ToBytes(write), cancellationToken: cancellation).ConfigureAwait(false), read);

    /// <summary>The same, <see cref="Blocking"/>.</summary>
    public static List<T> Exchange<T>(
        this Communicator world, Action<BinaryWriter> write, Func<BinaryReader, T> read, CollectiveOptions options,
        CancellationToken cancellation) =>
        ReadEach(world.Wait(world.AllGatherBytesAsync(Records.ToBytes(write), options, cancellation)), read);

    /// <summary>Does something on rank 0. If a file is at fault, every rank throws the same error.</summary>
    public static async Task OnFirstRankAsync(this Communicator world, Action act, CancellationToken cancellation)
    {
        Exception? mine = world.Rank == 0 ? FileProblem.Of(act) : null;
        List<Exception?> problems =
            await world.ExchangeAsync(writer => FileProblem.Write(writer, mine), FileProblem.Read, cancellation).ConfigureAwait(false);
        if (problems[0] is { } problem)
            throw problem;
    }

    private static List<T> ReadEach<T>(byte[][] byRank, Func<BinaryReader, T> read) =>
        [.. byRank.Select(bytes => read(new BinaryReader(new MemoryStream(bytes))))];
}
