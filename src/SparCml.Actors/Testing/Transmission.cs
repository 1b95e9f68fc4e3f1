using SparCml.Actors.Messages;
using SparCml.Kernels.Coding;

namespace SparCml.Testing;

/// <summary>
/// One message on a <see cref="FaultyNetwork"/>. Ranks are numbered as in the <see cref="LocalGroup"/>, also after a regroup.
/// </summary>
public sealed record Transmission
{
    internal Transmission(int from, int to, Message message, int bytes)
    {
        From = from;
        To = to;
        Bytes = bytes;
        Kind = KindOf(message);
        Step? step = (message as DataMessage)?.Step;
        Phase = step?.Phase;
        Type = Kind == TransmissionKind.Data ? step!.GetType().Name : Kind.ToString();
    }

    /// <summary>The sender.</summary>
    public int From { get; }

    /// <summary>The receiver.</summary>
    public int To { get; }

    /// <summary>The phase of the collective that it belongs to; null if it carries no data.</summary>
    public CollectivePhase? Phase { get; }

    /// <summary>What it says.</summary>
    public TransmissionKind Kind { get; }

    /// <summary>
    /// The name of its <see cref="Kind"/> or, for plain data, of its step: <c>BarrierStep</c>, <c>FoldPart</c>, <c>DoublingStep</c>,
    /// <c>HalvingStep</c>, <c>SplitPart</c>, <c>RingStep</c>, <c>GatheredPart</c>, <c>PlaceStep</c>, <c>BroadcastPart</c>,
    /// <c>AllToAllBlock</c> or <c>TransferStep</c>.
    /// </summary>
    public string Type { get; }

    /// <summary>Its size on a real connection.</summary>
    public int Bytes { get; }

    private static TransmissionKind KindOf(Message message) => message switch
    {
        DataMessage data when data.Contents.OfType<Chunk>().FirstOrDefault() is QuantizedBuckets { Shape.Coding: IndexCoding.All } =>
            TransmissionKind.QuantizedBuckets,
        DataMessage data when data.Contents.Any(content => content is DenseSwitch { IsSendersFirst: true }) => TransmissionKind.DenseSwitch,
        DataMessage => TransmissionKind.Data,
        Begun => TransmissionKind.Begun,
        Inquiry => TransmissionKind.Inquiry,
        NotBegun => TransmissionKind.NotBegun,
        Replan => TransmissionKind.Replan,
        Offer => TransmissionKind.Offer,
        Abort => TransmissionKind.Abort,
        _ => TransmissionKind.Goodbye,
    };
}
