using SparCml.Actors.Messages;

namespace SparCml.Actors.Collectives;

/// <summary>The dissemination barrier: in step t each rank signals the one 2^t after it. Latency ⌈log₂P⌉·α.</summary>
internal static class Barrier
{
    public static async Routine<bool> RunAsync(Call call)
    {
        for (int distance = 1; distance < call.Size; distance *= 2)
        {
            call.Send((call.Rank + distance) % call.Size, MessageKind.BarrierStep, MessageKind.BarrierStep,
                [new(default, default, default, default)]);
            (await call.ReceiveAsync((call.Rank - distance + call.Size) % call.Size)).Dispose();
        }

        return true;
    }
}
