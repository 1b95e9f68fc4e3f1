using SparCml.Actors.Messages;
using SparCml.Kernels.Memory;

namespace SparCml.Actors.Transports;

/// <summary>Carries one rank's messages for one generation.</summary>
/// <remarks>
/// Messages between two ranks keep their order, except that an urgent one passes those that have not begun to leave (see
/// <see cref="SendQueue"/>). A payload may lie in the caller's own memory, so a transport copies it before it lets anything else refer to
/// it.
/// The rank's loop calls it from one thread at a time; only <see cref="Wake"/> may come from any thread. Only <see cref="Wait"/> blocks.
/// </remarks>
internal interface ITransport : IDisposable
{
    /// <summary>What it is made of, for reports.</summary>
    string Name { get; }

    /// <summary>Whether a peer can fall silent, so that ranks have to send heartbeats.</summary>
    bool CanFallSilent { get; }

    /// <summary>Whether it holds bytes that only further polls will send.</summary>
    bool HasOutput { get; }

    /// <summary>The memory that this rank can lend to the other ranks of its host; null if it has none.</summary>
    IRegion? Region => null;

    void Start(ITransportSink sink);

    /// <summary>Whether this rank can reach what another lends from its <see cref="Region"/>.</summary>
    bool ReadsRegionOf(int rank) => false;

    /// <summary>Takes over the message.</summary>
    void Send(int rank, Message message, int frameBytes);

    /// <summary>
    /// Drops the data that has not begun to leave for a rank: that of one call, or of all. A frame that has begun goes on from a copy.
    /// </summary>
    void Discard(int rank, CallId? call);

    /// <summary>A count that grows whenever part of a payload arrives from a rank, long before its message is whole.</summary>
    long PayloadProgress(int rank);

    /// <summary>Moves what can be moved, and returns whether there was anything.</summary>
    bool Poll();

    /// <summary>Sleeps until a poll may have something to do, or until woken.</summary>
    void Wait(TimeSpan timeout);

    void Wake();

    /// <summary>Drops a lost rank's connection and whatever is queued for it.</summary>
    void Disconnect(int rank);
}

/// <summary>Where a transport reports. Any thread may call it.</summary>
internal interface ITransportSink
{
    /// <summary>Takes over a message whose source is set.</summary>
    void Deliver(Message message);

    void Lose(int rank, string cause);
}
