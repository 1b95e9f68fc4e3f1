using SparCml.Actors.Messages;

namespace SparCml.Actors.Collectives;

/// <summary>The dissemination barrier: in step t each rank signals the one 2^t after it. Latency ⌈log₂P⌉·α.</summary>
internal static class Barrier
{
    public static async Routine<bool> RunAsync(Call call)
    {
        for (int distance = 1; distance < call.Size; distance *= 2)
        {
            var step = new BarrierStep(distance);
            int next = (call.Rank + distance) % call.Size;
            int previous = (call.Rank - distance + call.Size) % call.Size;
            call.Main.Send(next, step);
            using Content signal = await call.Main.ReceiveAsync(previous, step);
        }

        return true;
    }
}
