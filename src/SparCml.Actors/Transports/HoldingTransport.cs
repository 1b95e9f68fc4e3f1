using SparCml.Actors.Messages;
using SparCml.Kernels.Memory;

namespace SparCml.Actors.Transports;

/// <summary>Holds messages back, each until its time, before another transport sends them.</summary>
/// <remarks>
/// It behaves as a real connection does. One frame at a time is <i>in transit</i> to each rank, and nothing passes that frame, not even a
/// heartbeat. A real receiver would see its bytes arrive one by one, for which a <see cref="Trickle"/> stands.
/// </remarks>
internal abstract class HoldingTransport(ITransport inner) : ITransport
{
    private const double TrickleSeconds = 0.05;
    private const double RetrySeconds = 0.01;

    private readonly Dictionary<int, Link> _links = [];
    private readonly List<Link> _busy = [];
    private double _trickledAt;

    public string Name => inner.Name;

    public bool CanFallSilent => true;

    public bool HasOutput => _busy.Count > 0 || inner.HasOutput;

    public IRegion? Region => inner.Region;

    /// <summary>Whether a frame in transit is moving, as on a slow link, or is stuck.</summary>
    protected abstract bool MovesWhileHeld { get; }

    public virtual void Start(ITransportSink sink) => inner.Start(sink);

    public bool ReadsRegionOf(int rank) => inner.ReadsRegionOf(rank);

    public abstract void Send(int rank, Message message, int frameBytes);

    public void Discard(int rank, CallId? call)
    {
        if (_links.TryGetValue(rank, out Link? link))
        {
            link.Waiting.Discard(call);
            if (link.InTransit is { Message: DataMessage data } frame)
                link.InTransit = frame with { Message = data.Detach(BufferPool.Shared) };
        }

        inner.Discard(rank, call);
    }

    public long PayloadProgress(int rank) => inner.PayloadProgress(rank);

    public virtual bool Poll()
    {
        bool moved = false;
        double now = Clock.Seconds;
        foreach (Link link in _busy)
        {
            while (link.InTransit is { } frame && link.ArrivesAt <= now)
            {
                if (IsCut(link.Rank))
                {
                    link.ArrivesAt = now + RetrySeconds;
                    break;
                }

                BeginNext(link);
                Pass(link.Rank, frame);
                moved = true;
            }
        }

        _busy.RemoveAll(static link => link.InTransit is null);
        if (now - _trickledAt >= TrickleSeconds)
            SendTrickles(now);
        return inner.Poll() | moved;
    }

    public virtual void Wait(TimeSpan timeout)
    {
        if (_busy.Count == 0)
        {
            inner.Wait(timeout);
            return;
        }

        // The inner transport counts whole milliseconds. A late message is made up for by those behind it, but the last leaves on time.
        double milliseconds = 1e3 * Math.Min(_busy.Min(static link => link.ArrivesAt) - Clock.Seconds, TrickleSeconds);
        double whole = _busy is [{ Waiting.IsEmpty: true }] ? Math.Floor(milliseconds) : milliseconds;
        if (whole > 0)
            inner.Wait(TimeSpan.FromMilliseconds(Math.Min(whole, timeout.TotalMilliseconds)));
        else if (milliseconds > 0)
            Clock.Nap(milliseconds / 1e3);
    }

    public void Wake() => inner.Wake();

    public virtual void Disconnect(int rank)
    {
        if (_links.Remove(rank, out Link? link))
        {
            _busy.Remove(link);
            link.Dispose();
        }

        inner.Disconnect(rank);
    }

    public virtual void Dispose()
    {
        _busy.ForEach(link => link.Dispose());
        _busy.Clear();
        inner.Dispose();
    }

    protected void Hold(int rank, Queued entry)
    {
        if (!_links.TryGetValue(rank, out Link? link))
            _links[rank] = link = new Link(rank);
        link.Waiting.Enqueue(entry);
        if (link.InTransit is not null)
            return;
        BeginNext(link);
        _busy.Add(link);
    }

    /// <summary>When a frame that now goes into transit arrives.</summary>
    protected abstract double ArrivalOf(Queued frame);

    /// <summary>Whether nothing gets through to a rank just now. What is held for it then stays, and is tried again.</summary>
    protected virtual bool IsCut(int rank) => false;

    protected virtual void Pass(int rank, Queued frame) => inner.Send(rank, frame.Message, frame.FrameBytes);

    private void BeginNext(Link link)
    {
        link.InTransit = link.Waiting.IsEmpty ? null : link.Waiting.Dequeue();
        if (link.InTransit is { } frame)
            link.ArrivesAt = ArrivalOf(frame);
    }

    private void SendTrickles(double now)
    {
        _trickledAt = now;
        foreach (Link link in _busy.Where(link => !IsCut(link.Rank)))
        {
            Message held = link.InTransit!.Value.Message;
            var trickle = new Trickle(IsData: MovesWhileHeld && held is DataMessage) { Generation = held.Generation, Source = held.Source };
            Pass(link.Rank, new Queued(trickle));
        }
    }

    private sealed class Link(int rank) : IDisposable
    {
        public int Rank => rank;

        public SendQueue Waiting { get; } = new();

        public Queued? InTransit { get; set; }

        public double ArrivesAt { get; set; }

        public void Dispose()
        {
            InTransit?.Message.Dispose();
            InTransit = null;
            Waiting.Dispose();
        }
    }
}
