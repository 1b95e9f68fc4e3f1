using SparCml.Actors.Messages;

namespace SparCml.Actors.Transports;

/// <summary>Shows a slow network on one machine: a message leaves when its last byte would have, at one rate shared by all peers.</summary>
internal sealed class PacedTransport(ITransport inner, double bitsPerSecond) : HoldingTransport(inner)
{
    private double _freeAt;

    public static ITransport Around(ITransport inner, double? bitsPerSecond) =>
        bitsPerSecond is { } rate ? new PacedTransport(inner, rate) : inner;

    public override void Send(int rank, Message message, int frameBytes)
    {
        // On a real link, a long transfer to one peer would not starve the heartbeats to the others.
        if (message is Heartbeat or DataMessage { IsProbe: true })
            Pass(rank, message, frameBytes);
        else
            Hold(rank, message, frameBytes, _freeAt = Math.Max(_freeAt, Clock.Seconds) + (8.0 * frameBytes / bitsPerSecond));
    }
}
