namespace SparCml.Testing;

/// <summary>
/// One message on a <see cref="FaultyNetwork"/>. Ranks are numbered as in the <see cref="LocalGroup"/>, also after a regroup.
/// </summary>
/// <param name="From">The sender.</param>
/// <param name="To">The receiver.</param>
/// <param name="Type">
/// For data: <c>BarrierStep</c>, <c>FoldPart</c>, <c>DoublingStep</c>,
/// <c>HalvingStep</c>, <c>SplitPart</c>, <c>RingStep</c>, <c>GatheredPart</c>,
/// <c>BroadcastPart</c>, <c>DenseSwitch</c> or <c>QuantizedBuckets</c>. For control:
/// <c>Begun</c>, <c>Replan</c>, <c>Abort</c> or <c>Goodbye</c>.
/// </param>
/// <param name="Bytes">Its size on a real connection.</param>
public sealed record Transmission(int From, int To, string Type, int Bytes);
