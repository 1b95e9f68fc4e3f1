using SparCml.Actors.Messages;

namespace SparCml.Actors.Collectives;

/// <summary>Packs contents for one rank into as few messages as their size allows.</summary>
internal sealed class MessageBatch(Strand strand, int peer, Step step)
{
    /// <summary>Small contents share a message up to this size, unless a batch has another limit.</summary>
    public const int MaxBytes = 256 << 10;

    private readonly List<Content> _contents = [];
    private int _payloadBytes;

    /// <summary>The most payload of one of its messages.</summary>
    public int LimitBytes { get; init; } = MaxBytes;

    public bool IsFull => _payloadBytes >= LimitBytes;

    /// <summary>Takes over a content. If it begins a part, that part's start goes in the same message.</summary>
    public void Add(Content content, PartStart? start = null)
    {
        if (_payloadBytes + content.PayloadBytes > LimitBytes || _contents.Count + 2 > Frame.MaxContents)
            Flush();
        if (start is not null)
            _contents.Add(start);
        _contents.Add(content);
        _payloadBytes += content.PayloadBytes;
    }

    public void Flush()
    {
        if (_contents.Count > 0)
            strand.Send(peer, step, [.. _contents]);
        _contents.Clear();
        _payloadBytes = 0;
    }

    /// <summary>Drops what has not been sent.</summary>
    public void Discard()
    {
        _contents.ForEach(content => content.Dispose());
        _contents.Clear();
    }
}
