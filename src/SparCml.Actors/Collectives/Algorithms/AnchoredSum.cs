using System.Numerics;
using SparCml.Actors.Messages;
using SparCml.Kernels.Sums;

namespace SparCml.Actors.Collectives;

/// <summary>A <see cref="HostSum"/> of two slices on one host, the larger of which is summed where it will lie in the result.</summary>
/// <remarks>
/// A slice's place in a sparse result follows from the sizes of the others, which are known only once they are summed. Two slices need
/// not know each other's: the head rents room on both sides of an <i>anchor</i>, the upper slice begins there, and the lower one is copied
/// to end there. The lower one is smaller by as much as that copy takes. If either does not fit or turns dense, or the region is short, the
/// slices are laid out by <see cref="HostResult"/> after all.
/// </remarks>
internal static class AnchoredSum
{
    private const int Head = HostLayout.Head;
    private const int UpperOwner = 1;

    /// <summary>Each rank has sent its parts to their owners.</summary>
    /// <returns>The finished result.</returns>
    public static async Routine<Part<T>> RunAsync<T>(Exchange<T> host, Part<T> input, Plan plan)
        where T : unmanaged, INumber<T>
    {
        using PartList<T> sums = [];
        using Part<T>? result = host.Rank == Head ? await LeadAsync(host, input, plan, sums) : await FollowAsync(host, input, plan, sums);
        return result is null ? await HostResult.ShareAsync(host, sums, plan.Slices, input) : HostResult.Keep(result, host.Pool);
    }

    /// <summary>Sums the lower slice, and adds that to <paramref name="sums"/>.</summary>
    /// <returns>Null if the slices did not come to lie at the anchor.</returns>
    private static async Routine<Part<T>?> LeadAsync<T>(Exchange<T> host, Part<T> input, Plan plan, PartList<T> sums)
        where T : unmanaged, INumber<T>
    {
        using Part<T>? room = TryRentRoom(host, input);
        int anchor = (room?.Count ?? 0) / 2;
        using (Part<T>? upperRoom = room?.Slice(plan.StartOf(1), input.End, anchor, anchor))
            Lending.Send(host.Strand, UpperOwner, PlaceStage.Advance, upperRoom);

        Part<T> lower = await HostSum.SumAsync(host, input, plan, slice: 0);
        sums.Add(lower);
        bool lowerFits = room is not null && !lower.IsDense && lower.Count <= anchor;
        if (lowerFits)
        {
            using Part<T> place = room!.Slice(lower.Start, lower.End, anchor - lower.Count, lower.Count);
            await Placing.CopyAsync(host.Call, lower, place, host.Size);
        }

        int? upperEntries = await ReceiveWrittenAsync(host, mostEntries: anchor);
        bool isInPlace = lowerFits && lower.Count + upperEntries <= input.Form.DenseThreshold<T>(input.Width);
        Part<T>? result = isInPlace ? room!.Slice(input.Start, input.End, anchor - lower.Count, lower.Count + upperEntries!.Value) : null;
        for (int rank = 1; rank < host.Size; rank++)
            Lending.Send(host.Strand, rank, PlaceStage.Result, result);
        return result;
    }

    /// <summary>The upper slice's owner sums it, and adds that to <paramref name="sums"/>.</summary>
    private static async Routine<Part<T>?> FollowAsync<T>(Exchange<T> host, Part<T> input, Plan plan, PartList<T> sums)
        where T : unmanaged, INumber<T>
    {
        if (host.Rank == UpperOwner)
        {
            using Part<T>? room = await Lending.ReceiveAsync<T>(host.Strand, PlaceStage.Advance, plan.StartOf(1), input.End);
            Part<T> upper = await HostSum.SumAsync(host, input, plan, slice: 1, room);
            sums.Add(upper);
            bool isInPlace = room is not null && upper.Values.Overlaps(room.Values);
            var step = new PlaceStep(PlaceStage.Written);
            host.Strand.Send(Head, step, isInPlace ? [new SparseStart(upper.Start, upper.End, upper.Count)] : []);
        }

        return await Lending.ReceiveAsync<T>(host.Strand, PlaceStage.Result, input.Start, input.End);
    }

    /// <summary>
    /// Each side has room for all the inputs, if they are as large as the head's. It needs about half, and only the pages that are written
    /// take any memory.
    /// </summary>
    private static Part<T>? TryRentRoom<T>(Exchange<T> host, Part<T> input)
        where T : unmanaged, INumber<T>
    {
        long entriesOfSide = Math.Min((long)input.Count * host.Size, int.MaxValue / 2);
        entriesOfSide = Math.Min(entriesOfSide, input.Form.DenseThreshold<T>(input.Width));
        return input.IsDense || entriesOfSide == 0 || host.Call.Context.Region is not { } region
            ? null
            : Part<T>.TryRentIn(region, input.Start, input.End, isDense: false, (int)(2 * entriesOfSide), input.Form);
    }

    /// <returns>How many entries the upper slice has at the anchor; null if it lies elsewhere.</returns>
    private static async Routine<int?> ReceiveWrittenAsync<T>(Exchange<T> host, int mostEntries)
        where T : unmanaged, INumber<T>
    {
        using Content written = await host.Strand.ReceiveAsync(UpperOwner, new PlaceStep(PlaceStage.Written));
        return written switch
        {
            Signal => null,
            SparseStart { EntryCount: var entries } when entries >= 0 && entries <= mostEntries => entries,
            _ => throw new InvalidDataException($"A {written.GetType().Name} is no count of up to {mostEntries} entries."),
        };
    }
}
