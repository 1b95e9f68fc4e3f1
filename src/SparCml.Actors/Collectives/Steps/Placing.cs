using System.Numerics;
using System.Runtime.CompilerServices;
using SparCml.Kernels.Simd;
using SparCml.Kernels.Sums;

namespace SparCml.Actors.Collectives;

/// <summary>Writes a finished part to its place in a result, in steps between which the rank may turn to its other events.</summary>
internal static class Placing
{
    private const int StepCoordinates = 1 << 20;
    private const int StepEntries = 1 << 19;

    /// <param name="call">The call.</param>
    /// <param name="part">Sparse or dense.</param>
    /// <param name="dense">Covers the part.</param>
    /// <param name="neutral">The value of an absent coordinate.</param>
    /// <param name="streams">Whether the result is so large that it is better written past the cache.</param>
    public static async Routine SpreadAsync<T>(Call call, Part<T> part, Part<T> dense, T neutral, bool streams)
        where T : unmanaged, INumber<T>
    {
        for (int from = part.Start, length; from < part.End; from += length)
        {
            length = Math.Min(StepCoordinates, part.End - from);
            if (part.IsDense && streams)
                DenseLoop.Stream<T>(part.Values.Slice(from - part.Start, length), dense.Values[(from - dense.Start)..], Cpu.Best);
            else
                Layout.Spread(part, from, dense.Values.Slice(from - dense.Start, length), neutral);
            double scattered = part.IsDense ? 0 : (double)part.Count * length / part.Width;
            await call.WorkedAsync(WorkCosts.Copy(length * Unsafe.SizeOf<T>()) + WorkCosts.Scatter(scattered));
        }
    }

    /// <summary>Copies a sparse part to a place of exactly its size, past the cache if all the host's ranks would fill that.</summary>
    public static async Routine CopyAsync<T>(Call call, Part<T> sparse, Part<T> place, int ranksOfHost)
        where T : unmanaged, INumber<T>
    {
        // Each rank may be writing as many values, and as much room again if each has an index.
        bool streams = DenseLoop.Streams<T>(int.CreateSaturating(((long)place.Values.Length + place.Count) * ranksOfHost));
        for (int first = 0, count; first < sparse.Count; first += count)
        {
            count = Math.Min(sparse.Form.EntriesWith(StepEntries), sparse.Count - first);
            Copy(sparse.Entries.Slice(first, count), place.Entries[first..], streams);
            await call.WorkedAsync(WorkCosts.Copy(count * (sparse.Form.ValueBytes<T>() + sizeof(int))));
        }
    }

    private static void Copy<T>(Entries<T> entries, Entries<T> place, bool streams)
        where T : unmanaged
    {
        if (streams)
        {
            DenseLoop.Stream<int>(entries.Indices, place.Indices, Cpu.Best);
            DenseLoop.Stream<T>(entries.Values, place.Values, Cpu.Best);
        }
        else
        {
            entries.CopyTo(place);
        }
    }
}
