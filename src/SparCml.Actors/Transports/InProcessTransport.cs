using SparCml.Actors.Messages;
using SparCml.Kernels.Memory;

namespace SparCml.Actors.Transports;

/// <summary>Hands messages to the ranks of the same process, by reference. All ranks start before any sends.</summary>
internal sealed class InProcessTransport(ITransportSink?[] sinks, int self) : ITransport
{
    private readonly Doorbell _doorbell = new();

    public string Name => "in-process";

    public bool CanFallSilent => false;

    public bool HasOutput => false;

    public IRegion Region { get; } = new PoolRegion(BufferPool.Shared);

    public void Start(ITransportSink sink) => sinks[self] = sink;

    public bool ReadsRegionOf(int rank) => true;

    public void Send(int rank, Message message, int frameBytes)
    {
        // The receiver may hold the message for longer than the sender's call lasts.
        sinks[rank]!.Deliver(message is DataMessage data ? data.Detach(BufferPool.Shared) : message);
    }

    public void Discard(int rank, CallId? call)
    {
    }

    public long PayloadProgress(int rank) => 0;

    public bool Poll() => false;

    public void Wait(TimeSpan timeout) => _doorbell.Wait(timeout);

    public void Wake() => _doorbell.Ring();

    public void Disconnect(int rank)
    {
    }

    public void Dispose()
    {
        for (int rank = 0; rank < sinks.Length; rank++)
        {
            if (rank != self)
                sinks[rank]?.Lose(self, "it stopped");
        }
    }
}
