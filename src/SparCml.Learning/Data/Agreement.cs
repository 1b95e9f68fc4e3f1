using System.Runtime.InteropServices;

namespace SparCml.Learning.Data;

/// <summary>Shares small records among the ranks, on top of the numeric collectives.</summary>
internal static class Agreement
{
    /// <summary>Every rank's items, in rank order.</summary>
    public static async Task<List<T>> GatherAsync<T>(
        this Communicator world, IEnumerable<T> items, Action<BinaryWriter, T> write, Func<BinaryReader, T> read,
        CancellationToken cancellation)
    {
        using var mine = new MemoryStream();
        using var writer = new BinaryWriter(mine);
        foreach (T item in items)
            write(writer, item);
        int[] lengths = new int[world.Size];
        lengths[world.Rank] = (int)mine.Length;
        await world.AllReduceInPlaceAsync<int>(lengths, cancellationToken: cancellation).ConfigureAwait(false);

        // Each rank's bytes lie where the others hold zeros, so their sum is their concatenation.
        int total = lengths.Sum();
        int[] words = new int[(total / sizeof(int)) + 1];
        mine.ToArray().CopyTo(MemoryMarshal.AsBytes(words.AsSpan())[lengths.Take(world.Rank).Sum()..]);
        await world.AllReduceInPlaceAsync<int>(words, cancellationToken: cancellation).ConfigureAwait(false);
        using var reader = new BinaryReader(new MemoryStream(MemoryMarshal.AsBytes(words.AsSpan())[..total].ToArray()));
        var all = new List<T>();
        while (reader.BaseStream.Position < total)
            all.Add(read(reader));
        return all;
    }

    /// <summary>The root's bytes, on every rank.</summary>
    public static async Task<byte[]> BroadcastBytesAsync(this Communicator world, byte[] bytes, int root, CancellationToken cancellation)
    {
        int[] length = [bytes.Length];
        await world.BroadcastInPlaceAsync<int>(length, root, cancellationToken: cancellation).ConfigureAwait(false);
        int[] words = new int[(length[0] / sizeof(int)) + 1];
        if (world.Rank == root)
            bytes.CopyTo(MemoryMarshal.AsBytes(words.AsSpan()));
        await world.BroadcastInPlaceAsync<int>(words, root, cancellationToken: cancellation).ConfigureAwait(false);
        return MemoryMarshal.AsBytes(words.AsSpan())[..length[0]].ToArray();
    }

    /// <summary>Does something on rank 0. If a file is at fault, every rank throws the same error.</summary>
    public static async Task OnFirstRankAsync(this Communicator world, Action act, CancellationToken cancellation)
    {
        List<(bool IsBadInput, string Message)> errors = [];
        try
        {
            if (world.Rank == 0)
                act();
        }
        catch (Exception e) when (e is InvalidDataException or IOException or UnauthorizedAccessException)
        {
            errors.Add((e is InvalidDataException, e.Message));
        }

        errors = await world.GatherAsync(errors, Write, reader => (reader.ReadBoolean(), reader.ReadString()), cancellation)
            .ConfigureAwait(false);
        if (errors is [var (isBadInput, message)])
            throw isBadInput ? new InvalidDataException(message) : new IOException(message);

        static void Write(BinaryWriter writer, (bool IsBadInput, string Message) error)
        {
            writer.Write(error.IsBadInput);
            writer.Write(error.Message);
        }
    }
}
