using SparCml.Learning.Common;

namespace SparCml.Learning.Linear;

/// <summary>A stream that can only be read. It owns the stream that it reads from.</summary>
internal abstract class ForwardStream(Stream source) : OneWayStream
{
    public override bool CanRead => true;

    protected Stream Source => source;

    protected override void Dispose(bool disposing)
    {
        source.Dispose();
        base.Dispose(disposing);
    }
}
