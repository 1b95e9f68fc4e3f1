namespace SparCml.Actors.Collectives;

/// <summary>What a send and a receive are matched by.</summary>
/// <param name="IsSend">Which of the two it is.</param>
/// <param name="Context">That of the caller's group.</param>
/// <param name="Peer">The other rank, numbered as in the whole group; null for a receive from any rank.</param>
/// <param name="Tag">The caller's.</param>
internal sealed record Envelope(bool IsSend, long Context, int? Peer, int Tag)
{
    public override string ToString()
    {
        string peer = Peer is null ? "any rank" : $"rank {Peer}";
        return IsSend ? $"a send to {peer} with tag {Tag}" : $"a receive from {peer} with tag {Tag}";
    }
}
