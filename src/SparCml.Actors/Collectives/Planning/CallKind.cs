using SparCml.Actors.Messages;

namespace SparCml.Actors.Collectives;

/// <summary>A name and a signature. It is a class, since the runtime has a dictionary of classes compiled already.</summary>
internal sealed record CallKind(long Stream, Signature Signature)
{
    // Hashing the operation's name would take longer than the rest of a lookup.
    public override int GetHashCode() => (int)Stream + (31 * Signature.Dimension) + (int)Signature.Kind + (int)Signature.Detail;
}
