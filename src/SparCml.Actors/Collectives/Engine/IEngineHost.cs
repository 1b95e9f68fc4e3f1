using SparCml.Actors.Messages;
using SparCml.Kernels.Memory;

namespace SparCml.Actors.Collectives;

/// <summary>The world outside the engine: a rank actor, or the simulator. No method calls back into the engine.</summary>
internal interface IEngineHost
{
    /// <summary>Seconds since some fixed moment, real or virtual.</summary>
    double Now { get; }

    /// <summary>Whether the rank's program has said that it makes no further call until one of its calls ends.</summary>
    bool IsCallerBlocked => false;

    /// <summary>Null unless one is being recorded.</summary>
    ITimeline? Timeline => null;

    /// <summary>The memory that this rank can lend to the other ranks of its host; null if it has none.</summary>
    IRegion? Region => null;

    /// <summary>Takes over a message. Messages to one rank arrive in order, but for the urgent ones.</summary>
    void Send(int rank, Message message, int frameBytes);

    /// <summary>Drops what a failed call has not sent to a rank yet. Afterwards nothing reads the memory that the call borrowed.</summary>
    void Discard(int rank, CallId call);

    /// <summary>Asks for <see cref="CollectiveEngine.Resume"/>, once the events that are already waiting have been handled.</summary>
    void ResumeLater(Call call);

    /// <summary>Reports how long the work just done takes by the cost model, which is what advances virtual time.</summary>
    void Worked(double seconds);

    /// <summary>Tells the rank's user of something that fails no call.</summary>
    void Warn(string text)
    {
    }

    /// <summary>Hands back a call that is ready to be published.</summary>
    void Finished(Collective collective);
}
