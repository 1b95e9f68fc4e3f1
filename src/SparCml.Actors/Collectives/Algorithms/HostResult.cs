using System.Numerics;
using SparCml.Actors.Messages;
using SparCml.Kernels.Memory;
using SparCml.Kernels.Sums;

namespace SparCml.Actors.Collectives;

/// <summary>Lays the finished slices of a host end to end in its head's region, as one result that all its ranks read.</summary>
/// <remarks>
/// The stages are those of <see cref="PlaceStage"/>, for 4α, or α if the head owns every slice. Each owner writes only the places that
/// the head has given it, and the head hands the result out only after all have said that they are done. Where the ranks share no memory,
/// or the region is short, each owner sends its slices to all, and each rank puts a result of its own together.
/// </remarks>
internal static class HostResult
{
    private const int Head = HostLayout.Head;

    // A rank copies a result that is smaller than this. Each result that is kept takes up one of the region's few thousand blocks.
    private const int MinSharedValues = 1024;

    /// <param name="host">The ranks of the host.</param>
    /// <param name="mine">This rank's slices, in order. It owns every slice whose number, modulo the ranks, is its rank.</param>
    /// <param name="slices">How many the result has.</param>
    /// <param name="input">Tells the range of the result, and whether that is sure to be dense.</param>
    public static async Routine<Part<T>> ShareAsync<T>(Exchange<T> host, PartList<T> mine, int slices, Part<T> input)
        where T : unmanaged, INumber<T>
    {
        using Part<T>? shared = host.Size == 1 || !host.Call.Context.Planner.SharesMemory ? null
            : host.Rank == Head ? await LeadAsync(host, mine, slices, input)
            : await FollowAsync(host, mine, input);
        return shared is null ? await GatherAsync(host, mine, slices, input) : Keep(shared, host.Pool);
    }

    /// <summary>Borrows the shared result, and gives one that this rank's caller may keep.</summary>
    public static Part<T> Keep<T>(Part<T> shared, BufferPool pool)
        where T : unmanaged => shared.Values.Length >= MinSharedValues ? shared.Retain() : shared.Copy(pool);

    private static async Routine<Part<T>?> LeadAsync<T>(Exchange<T> host, PartList<T> mine, int slices, Part<T> input)
        where T : unmanaged, INumber<T>
    {
        var sizes = new SliceSize[slices];
        for (int slice = 0; slice < slices; slice++)
        {
            int owner = slice % host.Size;
            sizes[slice] = owner == Head ? SizeOf(host, mine[slice / host.Size], input) : await ReceiveSizeAsync(host, owner);
            if (sizes[slice].Start != (slice == 0 ? input.Start : sizes[slice - 1].End) || sizes[slice].End > input.End)
                throw new InvalidDataException($"The parts overlap or leave a gap at coordinate {sizes[slice].Start}.");
        }

        using Part<T>? result = await FillAsync(host, mine, sizes, input);
        for (int rank = 1; rank < host.Size; rank++)
            Lending.Send(host.Strand, rank, PlaceStage.Result, result);
        return result?.Retain();
    }

    /// <returns>The result, once every owner has written its slices; null if the region is short.</returns>
    private static async Routine<Part<T>?> FillAsync<T>(Exchange<T> host, PartList<T> mine, SliceSize[] sizes, Part<T> input)
        where T : unmanaged, INumber<T>
    {
        long storedValues = 0;
        long entries = 0;
        foreach (SliceSize size in sizes)
        {
            storedValues += size.IsDense ? size.End - size.Start : size.Entries;
            entries += size.Entries;
        }

        // The same rule as an assembler's, since the ranks of another host may be using one.
        bool isDense = storedValues > input.Form.DenseThreshold<T>(input.Width);
        if (host.Call.Context.Region is { } holder && sizes.Length == 1 && mine[0].IsDense == isDense && mine[0].LiesIn(holder))
            return mine[0].Retain();
        using Part<T>? result = host.Call.Context.Region is { } region
            ? Part<T>.TryRentIn(region, input.Start, input.End, isDense, isDense ? input.Width : (int)entries, input.Form)
            : null;
        using PartList<T> places = result is null ? [] : CutPlaces(result, sizes);

        int owners = Math.Min(host.Size, sizes.Length);
        for (int owner = 1; owner < owners; owner++)
            SendRoom(host, owner, places);
        if (result is null)
            return null;
        for (int i = 0; i < mine.Count; i++)
            await WriteAsync(host, mine[i], places[i * host.Size], input);
        for (int owner = 1; owner < owners; owner++)
            (await host.Strand.ReceiveAsync(owner, new PlaceStep(PlaceStage.Written))).Dispose();
        return result.Retain();
    }

    private static async Routine<Part<T>?> FollowAsync<T>(Exchange<T> host, PartList<T> mine, Part<T> input)
        where T : unmanaged, INumber<T>
    {
        if (mine.Count > 0)
        {
            SendSizes(host, mine, input);
            if (await TryWriteAllAsync(host, mine, input))
                host.Strand.Send(Head, new PlaceStep(PlaceStage.Written));
        }

        return await Lending.ReceiveAsync<T>(host.Strand, PlaceStage.Result, input.Start, input.End);
    }

    /// <returns>False if the head has no room.</returns>
    private static async Routine<bool> TryWriteAllAsync<T>(Exchange<T> host, PartList<T> mine, Part<T> input)
        where T : unmanaged, INumber<T>
    {
        foreach (Part<T> sum in mine)
        {
            using Part<T>? place = await Lending.ReceiveAsync<T>(host.Strand, PlaceStage.Room, sum.Start, sum.End);
            if (place is null)
                return false;
            await WriteAsync(host, sum, place, input);
        }

        return true;
    }

    private static async Routine<Part<T>> GatherAsync<T>(Exchange<T> host, PartList<T> mine, int slices, Part<T> input)
        where T : unmanaged, INumber<T>
    {
        var step = new GatheredPart();
        using Assembler<T> result = host.Assemble(input.Start, input.End, isSurelyDense: input.IsDense);
        foreach (Part<T> sum in mine)
        {
            await host.Sender.PublishAsync(step, sum);
            await result.AddAsync(sum);
        }

        for (int slice = 0; slice < slices; slice++)
        {
            if (slice % host.Size != host.Rank)
                await host.ReceiveIntoAsync(slice % host.Size, step, result);
        }

        return await result.FinishAsync();
    }

    private static async Routine WriteAsync<T>(Exchange<T> host, Part<T> sum, Part<T> place, Part<T> input)
        where T : unmanaged, INumber<T>
    {
        if (place.IsDense)
        {
            await Placing.SpreadAsync(host.Call, sum, place, host.Combiner.Neutral, DenseLoop.Streams<T>(input.Width));
            return;
        }

        using Part<T> entries = Layout.ToSparse(sum, host.Combiner.Neutral, host.Pool);
        if (entries.Count != place.Count)
            throw new InvalidDataException($"A place has room for {place.Count} entries, where {entries.Count} were due.");
        await Placing.CopyAsync(host.Call, entries, place, host.Size);
    }

    private static PartList<T> CutPlaces<T>(Part<T> result, SliceSize[] sizes)
        where T : unmanaged, INumber<T>
    {
        PartList<T> places = [];
        int entriesBefore = 0;
        foreach (SliceSize size in sizes)
        {
            (int start, int end, _, int entries) = size;
            places.Add(result.IsDense ? result.Slice(start, end) : result.Slice(start, end, entriesBefore, entries));
            entriesBefore += entries;
        }

        return places;
    }

    /// <summary>A dense slice of a result that stays sparse gives it the values that are not neutral, so those are counted.</summary>
    private static SliceSize SizeOf<T>(Exchange<T> host, Part<T> sum, Part<T> input)
        where T : unmanaged, INumber<T> =>
        new(sum.Start, sum.End, sum.IsDense, input.IsDense ? sum.Count : Layout.CountEntries(sum, host.Combiner.Neutral));

    private static void SendSizes<T>(Exchange<T> host, PartList<T> mine, Part<T> input)
        where T : unmanaged, INumber<T>
    {
        var batch = new MessageBatch(host.Strand, Head, new PlaceStep(PlaceStage.Sizes));
        foreach (Part<T> sum in mine)
        {
            SliceSize size = SizeOf(host, sum, input);
            batch.Add(new SparseStart(size.Start, size.End, size.Entries), size.IsDense ? new DenseSwitch(size.Start, size.End) : null);
        }

        batch.Flush();
    }

    /// <summary>A slice's entries come as the start of a sparse part, after a switch to dense if its owner holds it so.</summary>
    private static async Routine<SliceSize> ReceiveSizeAsync<T>(Exchange<T> host, int owner)
        where T : unmanaged, INumber<T>
    {
        var step = new PlaceStep(PlaceStage.Sizes);
        PartStart first = new IncomingPart(await host.Strand.ReceiveAsync(owner, step)).Start;
        PartStart entries = first is DenseSwitch ? new IncomingPart(await host.Strand.ReceiveAsync(owner, step)).Start : first;
        return new SliceSize(entries.Start, entries.End, IsDense: first is DenseSwitch, entries.StoredValues);
    }

    /// <summary>Gives an owner its places. If there are none, the message is empty.</summary>
    private static void SendRoom<T>(Exchange<T> host, int owner, PartList<T> places)
        where T : unmanaged, INumber<T>
    {
        var step = new PlaceStep(PlaceStage.Room);
        if (places.Count == 0)
            host.Strand.Send(owner, step);
        var batch = new MessageBatch(host.Strand, owner, step);
        for (int slice = owner; slice < places.Count; slice += host.Size)
            batch.Add(Lending.ContentOf(places[slice]));
        batch.Flush();
    }

    /// <param name="Start">The slice's first coordinate.</param>
    /// <param name="End">The one after its last.</param>
    /// <param name="IsDense">Whether its owner holds it dense.</param>
    /// <param name="Entries">What it gives a sparse result.</param>
    private readonly record struct SliceSize(int Start, int End, bool IsDense, int Entries);
}
