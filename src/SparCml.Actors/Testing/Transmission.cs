namespace SparCml.Testing;

/// <summary>
/// One message on a <see cref="FaultyNetwork"/>. Ranks are numbered as in the <see cref="LocalGroup"/>, also after a regroup.
/// </summary>
public sealed record Transmission
{
    internal Transmission(int from, int to, string type, int bytes) => (From, To, Type, Bytes) = (from, to, type, bytes);

    /// <summary>The sender.</summary>
    public int From { get; }

    /// <summary>The receiver.</summary>
    public int To { get; }

    /// <summary>
    /// For data: <c>BarrierStep</c>, <c>FoldPart</c>, <c>DoublingStep</c>, <c>HalvingStep</c>, <c>SplitPart</c>, <c>RingStep</c>,
    /// <c>GatheredPart</c>, <c>BroadcastPart</c>, <c>DenseSwitch</c> or <c>QuantizedBuckets</c>.
    /// For control: <c>Begun</c>, <c>Inquiry</c>, <c>NotBegun</c>, <c>Replan</c>, <c>Abort</c> or <c>Goodbye</c>.
    /// </summary>
    public string Type { get; }

    /// <summary>Its size on a real connection.</summary>
    public int Bytes { get; }
}
