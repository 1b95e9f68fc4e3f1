using SparCml.Actors.Messages;
using SparCml.Kernels.Sums;

namespace SparCml.Actors.Collectives;

/// <summary>Passes a part that lies in the region of a host's head, as that very memory: a place to write, or a result.</summary>
internal static class Lending
{
    /// <summary>The part as a content, which the caller owns.</summary>
    public static SharedPart ContentOf<T>(Part<T> part)
        where T : unmanaged => new(part.Start, part.End, part.IsDense, part.RetainIndices(), part.RetainValues());

    /// <summary>Borrows the part. If there is none, the message is empty.</summary>
    public static void Send<T>(Strand host, int rank, PlaceStage stage, Part<T>? part)
        where T : unmanaged => host.Send(rank, new PlaceStep(stage), part is null ? [] : [ContentOf(part)]);

    /// <summary>
    /// The indices are not checked, which would cost each rank the pass over the result that sharing it saves. Their writers have checked
    /// all that they summed, and a rank that can write this one's memory has to be trusted anyway.
    /// </summary>
    /// <returns>The head's part from <paramref name="start"/> up to <paramref name="end"/>; null if it has sent none.</returns>
    public static async Routine<Part<T>?> ReceiveAsync<T>(Strand host, PlaceStage stage, int start, int end)
        where T : unmanaged
    {
        using Content content = await host.ReceiveAsync(HostLayout.Head, new PlaceStep(stage));
        if (content is Signal)
            return null;
        EntryForm form = host.Call.Form;
        (long count, long spareBytes) = Math.DivRem(content.Buffers.Values.LengthBytes, form.ValueBytes<T>());
        // Room that is given in advance may be more than any sum takes.
        long mostEntries = stage == PlaceStage.Advance ? int.MaxValue : end - start;
        if (content is not SharedPart shared || shared.Start != start || shared.End != end || spareBytes != 0
            || (shared.IsDense ? count != end - start || form.IsRow : count > mostEntries)
            || shared.Indices.LengthBytes != (shared.IsDense ? 0 : count * sizeof(int)))
        {
            throw new InvalidDataException($"A {content.GetType().Name} is no shared part from {start} to {end}.");
        }

        return new Part<T>(shared.Start, shared.End, shared.IsDense, shared.Indices.Retain(), shared.Values.Retain(), form: form);
    }
}
