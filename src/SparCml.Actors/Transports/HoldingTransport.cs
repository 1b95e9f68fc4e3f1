using SparCml.Actors.Messages;

namespace SparCml.Actors.Transports;

/// <summary>A transport that holds messages back, each until its time, before another transport sends them.</summary>
internal abstract class HoldingTransport(ITransport inner) : ITransport
{
    private readonly PriorityQueue<(int Rank, Message Message, int FrameBytes), (double Due, long Order)> _held = new();
    private long _order;

    public string Name => inner.Name;

    public virtual bool CanFallSilent => inner.CanFallSilent;

    public bool HasOutput => _held.Count > 0 || inner.HasOutput;

    public virtual void Start(ITransportSink sink) => inner.Start(sink);

    public abstract void Send(int rank, Message message, int frameBytes);

    public bool Poll()
    {
        bool moved = false;
        while (_held.TryPeek(out var next, out var when) && when.Due <= Clock.Seconds)
        {
            _held.Dequeue();
            Pass(next.Rank, next.Message, next.FrameBytes);
            moved = true;
        }

        return inner.Poll() | moved;
    }

    public void Wait(TimeSpan timeout)
    {
        if (!_held.TryPeek(out _, out var when))
        {
            inner.Wait(timeout);
            return;
        }

        // The inner transport counts whole milliseconds. A late message is made up for by those behind it, but the last leaves on time.
        double milliseconds = 1e3 * (when.Due - Clock.Seconds);
        double whole = _held.Count == 1 ? Math.Floor(milliseconds) : milliseconds;
        if (whole > 0)
            inner.Wait(TimeSpan.FromMilliseconds(Math.Min(whole, timeout.TotalMilliseconds)));
        else if (milliseconds > 0)
            Clock.Nap(milliseconds / 1e3);
    }

    public void Wake() => inner.Wake();

    public virtual void Disconnect(int rank) => inner.Disconnect(rank);

    public virtual void Dispose()
    {
        while (_held.TryDequeue(out var next, out _))
            next.Message.Dispose();
        inner.Dispose();
    }

    protected void Hold(int rank, Message message, int frameBytes, double dueSeconds) =>
        _held.Enqueue((rank, message, frameBytes), (dueSeconds, _order++));

    protected virtual void Pass(int rank, Message message, int frameBytes) => inner.Send(rank, message, frameBytes);
}
