using System.Collections.Concurrent;
using SparCml.Actors.Messages;
using SparCml.Kernels.Memory;

namespace SparCml.Mpi;

/// <summary>MPI requests under way in one direction, with their buffers. They are ended in order for each peer.</summary>
internal sealed class Transfers(MpiLibrary mpi)
{
    private static readonly ConcurrentBag<object> s_abandoned = [];

    private readonly Dictionary<int, PeerSteps> _byPeer = [];
    private readonly List<PeerSteps> _busy = [];

    /// <summary>MPI may yet read or write the memory of a request that a lost rank left unfinished.</summary>
    public static void KeepForever(object memory) => s_abandoned.Add(memory);

    public bool AnyExcept(HashSet<int> peers) => _busy.Count > 0 && _busy.Exists(steps => !peers.Contains(steps.Peer));

    public long PendingBytes(int peer) => _byPeer.GetValueOrDefault(peer)?.PendingBytes ?? 0;

    public long CompletedRequests(int peer) => _byPeer.GetValueOrDefault(peer)?.CompletedRequests ?? 0;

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
            PeerSteps steps = _busy[i];
            while (steps.TryPeek(out Step step) && (step.Message is not null || mpi.Test(step.Request, out _)))
            {
                steps.Dequeue();
                steps.PendingBytes -= step.Buffer.LengthBytes;
                step.Buffer.Dispose();
                if (step.Message is { } message)
                    transport.Deliver(message);
                else
                    steps.CompletedRequests++;
                moved = true;
            }

            if (steps.Count == 0)
                _busy.RemoveAt(i);
        }

        return moved;
    }

    public void Abandon() => _busy.ForEach(KeepForever);

    private void Enqueue(int peer, Step step)
    {
        if (!_byPeer.TryGetValue(peer, out PeerSteps? steps))
            _byPeer[peer] = steps = new PeerSteps(peer);
        if (steps.Count == 0)
            _busy.Add(steps);
        steps.Enqueue(step);
        steps.PendingBytes += step.Buffer.LengthBytes;
    }

    private readonly record struct Step(nint Request, Lease Buffer, Message? Message);

    private sealed class PeerSteps(int peer) : Queue<Step>
    {
        public int Peer => peer;

        public long PendingBytes { get; set; }

        public long CompletedRequests { get; set; }
    }
}
