using System.Collections.Immutable;
using System.Runtime.InteropServices;
using SparCml.Kernels.Memory;

namespace SparCml.Actors.Messages;

/// <summary>What every data message states.</summary>
/// <param name="Call">The call.</param>
/// <param name="Signature">The call as the sender made it.</param>
/// <param name="Plan">A tag of the sender's plan.</param>
/// <param name="Ordinal">How many data messages of this call the sender sent this receiver before, which shows a gap.</param>
/// <param name="LargestInput">The most entries in any input that the sender has heard of.</param>
/// <param name="PicosecondsPerByte">The slowest pace of the call before this one that the sender has heard of; 0 for none.</param>
/// <param name="Strand">Which of the call's exchanges it belongs to, if several run side by side.</param>
internal readonly record struct DataHeader(
    CallId Call, Signature Signature, int Plan, int Ordinal, int LargestInput, int PicosecondsPerByte = 0, int Strand = 0);

/// <summary>What one <see cref="Messages.Step"/> of an algorithm sends a rank, or the next piece of it.</summary>
internal sealed record DataMessage(DataHeader Header, Step Step, ImmutableArray<Content> Contents)
    : CallMessage(MessageKind.Data, Header.Call)
{
    public int PayloadBytes { get; } = Total(Contents);

    /// <summary>Whether it belongs to the timing of the links, which is neither paced nor counted as the application's traffic.</summary>
    public bool IsProbe => Header.Signature.Kind == CollectiveKind.Probe;

    /// <summary>Whether its contents are <see cref="SharedPart"/>s, which never share a message with others.</summary>
    public bool HasSharedParts => Contents is [SharedPart, ..];

    /// <summary>The contents' buffers that are not empty, in their order on the wire. The message still owns them.</summary>
    public IEnumerable<Lease> Buffers
    {
        get
        {
            foreach (Content content in Contents)
            {
                (Lease values, Lease scales, Lease indices) = content.Buffers;
                if (values.LengthBytes > 0)
                    yield return values;
                if (scales.LengthBytes > 0)
                    yield return scales;
                if (indices.LengthBytes > 0)
                    yield return indices;
            }
        }
    }

    public void CopyPayloadTo(Span<byte> destination)
    {
        if (PayloadBytes == 0)
            return;
        foreach (Lease buffer in Buffers)
        {
            buffer.Bytes.CopyTo(destination);
            destination = destination[(int)buffer.LengthBytes..];
        }
    }

    /// <summary>Takes over this message, and returns one with the same payload of which nothing lies in a caller's memory.</summary>
    public DataMessage Detach(BufferPool pool)
    {
        if (!Contents.Any(static content => content.Buffers.Values.IsBorrowed))
            return this;
        Content[] copies = [.. Contents.Select(content => content.RetainOrCopy(pool))];
        Dispose();
        return this with { Contents = ImmutableCollectionsMarshal.AsImmutableArray(copies) };
    }

    public override void Dispose()
    {
        foreach (Content content in Contents)
            content.Dispose();
        base.Dispose();
    }

    private static int Total(ImmutableArray<Content> contents)
    {
        int bytes = 0;
        foreach (Content content in contents)
            bytes += content.PayloadBytes;
        return bytes;
    }
}
