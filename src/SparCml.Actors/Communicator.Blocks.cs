using System.Buffers;
using System.Numerics;
using SparCml.Actors.Collectives;

namespace SparCml;

// These calls move data bit for bit, and take no compression. Each copies its input before it returns, so the caller may then reuse it.
public sealed partial class Communicator
{
    private const int StreamBlockBytes = 8 << 20;

    /// <summary>Gives every rank the root's bytes, in a new array. The others need not know how many there are.</summary>
    /// <param name="bytes">Of any length, 0 included. They are ignored but on the root.</param>
    /// <param name="root">The rank that sends.</param>
    /// <param name="options">The call's name and timeout.</param>
    /// <param name="cancellationToken">Fails the call on every rank.</param>
    public Task<byte[]> BroadcastBytesAsync(
        ReadOnlyMemory<byte> bytes, int root, CollectiveOptions? options = null, CancellationToken cancellationToken = default) =>
        Submit(options, factory => factory.BroadcastBytes(bytes, root), cancellationToken);

    /// <summary>Reads the root's stream to its end, and writes it to every other rank's. It may be longer than any array.</summary>
    /// <remarks>
    /// It is a series of calls, which go by the name <c>sparcml.stream</c> unless given another; so two at once need different names.
    /// If it fails, a part may have been written. If one rank's stream throws, the others get a <see cref="CollectiveException"/>.
    /// </remarks>
    public async Task BroadcastStreamAsync(
        Stream stream, int root, CollectiveOptions? options = null, CancellationToken cancellationToken = default)
    {
        ArgumentNullException.ThrowIfNull(stream);
        options = (options ?? CollectiveOptions.Default) with { Name = options?.Name ?? "sparcml.stream" };
        byte[] buffer = Rank == root ? ArrayPool<byte>.Shared.Rent(StreamBlockBytes) : [];
        byte[] block = [];
        // An empty block ends the series. So a rank whose stream throws always has a next call, by which it can tell the others.
        do
        {
            int length = await ReadOrWriteAsync(stream, root, buffer, block, options, cancellationToken).ConfigureAwait(false);
            block = await BroadcastBytesAsync(buffer.AsMemory(0, length), root, options, cancellationToken).ConfigureAwait(false);
        }
        while (block.Length > 0);
        ArrayPool<byte>.Shared.Return(buffer);
    }

    /// <summary>Gives every rank all ranks' bytes, by rank, in new arrays. Their lengths may differ, and may be 0.</summary>
    public Task<byte[][]> AllGatherBytesAsync(
        ReadOnlyMemory<byte> bytes, CollectiveOptions? options = null, CancellationToken cancellationToken = default) =>
        Submit(options, factory => factory.AllGatherBytes(bytes), cancellationToken);

    /// <summary>
    /// Lays all ranks' equally long inputs end to end in <paramref name="output"/>, in rank order. Leave the output alone until the task
    /// ends; if it fails, the output is unchanged. The input may lie within it.
    /// </summary>
    public Task AllGatherDenseAsync<T>(
        ReadOnlyMemory<T> input, Memory<T> output, CollectiveOptions? options = null, CancellationToken cancellationToken = default)
        where T : unmanaged, INumber<T> => Submit(options, factory => factory.AllGatherDense(input, output), cancellationToken);

    /// <summary>
    /// Cuts the input into one equal block for each rank, and fills <paramref name="output"/> with the blocks for this rank, in the order
    /// of their senders. Leave the output alone until the task ends; if it fails, the output is unchanged. It may be the input.
    /// </summary>
    public Task AllToAllAsync<T>(
        ReadOnlyMemory<T> input, Memory<T> output, CollectiveOptions? options = null, CancellationToken cancellationToken = default)
        where T : unmanaged, INumber<T> => Submit(options, factory => factory.AllToAll(input, output), cancellationToken);

    /// <summary>Sends block r, of any length, to rank r. It returns the blocks for this rank, by sender, in new arrays.</summary>
    public Task<byte[][]> AllToAllBytesAsync(
        IReadOnlyList<ReadOnlyMemory<byte>> blocks, CollectiveOptions? options = null, CancellationToken cancellationToken = default) =>
        Submit(options, factory => factory.AllToAllBytes(blocks), cancellationToken);

    /// <summary>Sends values to one other rank. The task ends once that has received them, and other ranks take no part.</summary>
    /// <remarks>So two ranks that swap values each start their send, and await it only after starting their receive.</remarks>
    /// <param name="values">Of any length, 0 included.</param>
    /// <param name="destination">The rank that receives.</param>
    /// <param name="tag">Only a receive with this tag matches. Sends to one rank with one tag are received in order.</param>
    /// <param name="options">The call's timeout.</param>
    /// <param name="cancellationToken">Fails the send, and the receive that matches it.</param>
    public Task SendAsync<T>(
        ReadOnlyMemory<T> values, int destination, int tag = 0, CollectiveOptions? options = null,
        CancellationToken cancellationToken = default)
        where T : unmanaged, INumber<T> => Submit(options, factory => factory.Send(values, destination, tag), cancellationToken);

    /// <summary>Takes the oldest send that matches. Leave the room alone until the task ends; if it fails, a part may be written.</summary>
    /// <param name="room">The values go to its start. If they are too many or of another type, both ranks get an error.</param>
    /// <param name="source">The rank that sends; null for any.</param>
    /// <param name="tag">That of the send.</param>
    /// <param name="options">The call's timeout.</param>
    /// <param name="cancellationToken">Withdraws the receive. If a send has matched it already, that fails too.</param>
    public Task<Received> ReceiveAsync<T>(
        Memory<T> room, int? source, int tag = 0, CollectiveOptions? options = null, CancellationToken cancellationToken = default)
        where T : unmanaged, INumber<T> => Submit(options, factory => factory.Receive(room, source, tag), cancellationToken);

    /// <summary>The root reads its next block, and any other rank writes the last one.</summary>
    /// <returns>The number of bytes read.</returns>
    private async Task<int> ReadOrWriteAsync(
        Stream stream, int root, byte[] buffer, byte[] lastBlock, CollectiveOptions options, CancellationToken cancellation)
    {
        try
        {
            if (Rank == root)
                return await stream.ReadAtLeastAsync(buffer, buffer.Length, throwOnEndOfStream: false, cancellation).ConfigureAwait(false);
            await stream.WriteAsync(lastBlock, cancellation).ConfigureAwait(false);
            return 0;
        }
        catch
        {
            Task cancelled = BroadcastBytesAsync(default, root, options, new CancellationToken(canceled: true));
            await cancelled.ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
            throw;
        }
    }
}
