using System.Collections.Concurrent;
using SparCml.Actors.Messages;
using SparCml.Kernels.Memory;

namespace SparCml.Mpi;

/// <summary>MPI requests under way in one direction, with their buffers. They are ended in order for each peer.</summary>
internal sealed class Transfers(MpiLibrary mpi)
{
    private static readonly ConcurrentBag<object> s_abandoned = [];

    private readonly Dictionary<int, Queue<Step>> _byPeer = [];
    private readonly List<(int Peer, Queue<Step> Steps)> _busy = [];

    /// <summary>MPI may yet read or write the memory of a request that a lost rank left unfinished.</summary>
    public static void KeepForever(object memory) => s_abandoned.Add(memory);

    public bool AnyExcept(HashSet<int> peers) => _busy.Count > 0 && _busy.Exists(busy => !peers.Contains(busy.Peer));

    /// <summary>Takes over the buffer, until the request is complete.</summary>
    public void Add(int peer, nint request, Lease buffer) => Enqueue(peer, new Step(request, buffer, null));

    /// <summary>Takes over a message, and delivers it once the peer's earlier requests are complete.</summary>
    public void AddAfter(int peer, Message message) => Enqueue(peer, new Step(0, default, message));

    /// <returns>Whether anything came to an end.</returns>
    public bool Advance(MpiTransport transport)
    {
        bool moved = false;
        for (int i = _busy.Count - 1; i >= 0; i--)
        {
            Queue<Step> steps = _busy[i].Steps;
            while (steps.TryPeek(out Step step) && (step.Message is not null || mpi.Test(step.Request, out _)))
            {
                steps.Dequeue().Buffer.Dispose();
                if (step.Message is { } message)
                    transport.Deliver(message);
                moved = true;
            }

            if (steps.Count == 0)
                _busy.RemoveAt(i);
        }

        return moved;
    }

    public void Abandon() => _busy.ForEach(busy => KeepForever(busy.Steps));

    private void Enqueue(int peer, Step step)
    {
        if (!_byPeer.TryGetValue(peer, out Queue<Step>? steps))
            _byPeer[peer] = steps = new();
        if (steps.Count == 0)
            _busy.Add((peer, steps));
        steps.Enqueue(step);
    }

    private readonly record struct Step(nint Request, Lease Buffer, Message? Message);
}
