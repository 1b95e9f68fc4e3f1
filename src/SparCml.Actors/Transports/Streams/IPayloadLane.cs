using SparCml.Actors.Messages;
using SparCml.Kernels.Memory;

namespace SparCml.Actors.Transports;

/// <summary>A way for payloads to pass beside a channel's stream, which then carries a table of where their buffers lie.</summary>
internal interface IPayloadLane
{
    /// <summary>Whether this end can read what the other lends.</summary>
    bool ReadsPeersRegion { get; }

    /// <summary>Whether a message has to wait until the receiver has caught up.</summary>
    bool HoldsBack(DataMessage message);

    /// <summary>Lends a message's buffers to the receiver, after copying those that are not within its reach.</summary>
    /// <returns>False if they have to go through the stream: they are few bytes, or there is no room for the copy.</returns>
    bool TryLend(DataMessage message, BufferPool pool, out Lease table);

    /// <summary>Reads the message of a header and a table.</summary>
    /// <exception cref="InvalidDataException">They are no message.</exception>
    Message Take(ReadOnlyMemory<byte> header, ReadOnlySpan<byte> table, int source);
}
