using SparCml.Actors.Messages;
using SparCml.Kernels.Memory;

namespace SparCml.Actors.Transports;

/// <summary>A way for some payloads to pass beside a channel's stream, which then carries one byte that says where each is.</summary>
internal interface IPayloadLane
{
    /// <summary>Both ends give the same answer.</summary>
    bool Carries(int payloadBytes);

    /// <summary>Copies a message's payload, if there is room now.</summary>
    bool TryPut(DataMessage message, out byte place);

    Lease Take(byte place, int payloadBytes, BufferPool pool);
}
