namespace SparCml.Actors.Messages;

/// <summary>The place in an algorithm that a message belongs to. A receiver names the step that it awaits, and takes no other.</summary>
internal abstract record Step
{
    public abstract CollectivePhase Phase { get; }

    /// <summary>Tells the steps of one phase apart, on the wire and in errors.</summary>
    public virtual int Number => 0;

    /// <exception cref="InvalidDataException">There is no such phase.</exception>
    public static Step Of(CollectivePhase phase, int number) => phase switch
    {
        CollectivePhase.Barrier => new BarrierStep(number),
        CollectivePhase.Fold => new FoldPart(IsResult: number != 0),
        CollectivePhase.Doubling => new DoublingStep(number),
        CollectivePhase.Halving => new HalvingStep(number),
        CollectivePhase.Split => new SplitPart(IsRebalancing: number != 0),
        CollectivePhase.Ring => new RingStep(number),
        CollectivePhase.Gather => new GatheredPart(),
        CollectivePhase.Broadcast => new BroadcastPart(),
        CollectivePhase.AllToAll => new AllToAllBlock(),
        CollectivePhase.Probe => new ProbeStep(IsEcho: number != 0),
        CollectivePhase.Place => new PlaceStep((PlaceStage)number),
        CollectivePhase.Transfer => new TransferStep(IsReceipt: number != 0),
        _ => throw new InvalidDataException($"A message is of the unknown phase {phase}."),
    };

    public sealed override string ToString() => Number == 0 ? $"the {Phase} phase" : $"step {Number} of the {Phase} phase";
}

/// <summary>A signal to the rank so many places on.</summary>
internal sealed record BarrierStep(int Distance) : Step
{
    public override CollectivePhase Phase => CollectivePhase.Barrier;

    public override int Number => Distance;
}

/// <summary>The input of a rank beyond the largest power of two, or the result going back to it.</summary>
internal sealed record FoldPart(bool IsResult) : Step
{
    public override CollectivePhase Phase => CollectivePhase.Fold;

    public override int Number => IsResult ? 1 : 0;
}

/// <summary>All that the sender has summed so far, for the leaf of the rank tree so many places away.</summary>
internal sealed record DoublingStep(int Distance) : Step
{
    public override CollectivePhase Phase => CollectivePhase.Doubling;

    public override int Number => Distance;
}

/// <summary>The half of the sender's range that the leaf so many places away goes on with.</summary>
internal sealed record HalvingStep(int Distance) : Step
{
    public override CollectivePhase Phase => CollectivePhase.Halving;

    public override int Number => Distance;
}

/// <summary>The sender's entries within the range that the receiver sums or, when a top-k call rebalances, takes over.</summary>
internal sealed record SplitPart(bool IsRebalancing = false) : Step
{
    public override CollectivePhase Phase => CollectivePhase.Split;

    public override int Number => IsRebalancing ? 1 : 0;
}

/// <summary>A range's sum over so many ranks, on its way round the ring.</summary>
internal sealed record RingStep(int SummedRanks) : Step
{
    public override CollectivePhase Phase => CollectivePhase.Ring;

    public override int Number => SummedRanks;
}

/// <summary>Finished ranges or blocks of the result.</summary>
internal sealed record GatheredPart : Step
{
    public override CollectivePhase Phase => CollectivePhase.Gather;
}

/// <summary>How a host's ranks come to hold one result. The numbers go on the wire.</summary>
internal enum PlaceStage
{
    /// <summary>An owner tells the host's head how large its sums are.</summary>
    Sizes = 0,

    /// <summary>The head gives an owner the places for its sums in the result; or none, if its region is short.</summary>
    Room = 1,

    /// <summary>The owner has written them.</summary>
    Written = 2,

    /// <summary>The head gives a rank the whole result; or none, and then the owners send their sums to all.</summary>
    Result = 3,

    /// <summary>The head gives an owner room to sum its slice in, before any size is known; or none.</summary>
    Advance = 4,
}

/// <summary>A stage of laying a host's sums end to end in its region.</summary>
internal sealed record PlaceStep(PlaceStage Stage) : Step
{
    public override CollectivePhase Phase => CollectivePhase.Place;

    public override int Number => (int)Stage;
}

/// <summary>The root's data on its way down the tree.</summary>
internal sealed record BroadcastPart : Step
{
    public override CollectivePhase Phase => CollectivePhase.Broadcast;
}

/// <summary>The block that the sender has for this receiver alone.</summary>
internal sealed record AllToAllBlock : Step
{
    public override CollectivePhase Phase => CollectivePhase.AllToAll;
}

/// <summary>The values of a send, or the answer that they have all been received.</summary>
internal sealed record TransferStep(bool IsReceipt) : Step
{
    public override CollectivePhase Phase => CollectivePhase.Transfer;

    public override int Number => IsReceipt ? 1 : 0;
}

/// <summary>Bytes that mean nothing, sent to time a link, or the answer that they have arrived.</summary>
internal sealed record ProbeStep(bool IsEcho) : Step
{
    public override CollectivePhase Phase => CollectivePhase.Probe;

    public override int Number => IsEcho ? 1 : 0;
}
