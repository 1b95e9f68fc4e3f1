using System.Runtime.InteropServices;
using SparCml.Actors.Messages;
using SparCml.Kernels.Memory;

namespace SparCml.Actors.Transports;

/// <summary>Passes payloads between two ranks through their regions. The receiver works on a payload where the sender has put it.</summary>
internal sealed class RegionLane : IPayloadLane, IDisposable
{
    // A smaller payload goes through the ring, since copying it twice takes less time than counting its holds.
    private const int MinLentBytes = 4 << 10;

    // A sender copies no further ahead of its reader than this, so that a payload is still in the cache when it is read.
    private const int WindowBytes = 1 << 20;

    private readonly SharedRing _outgoing;
    private readonly SharedRing _incoming;
    private readonly OwnRegion? _own;
    private readonly RegionView? _peers;
    private readonly Action _onTaken;
    private readonly List<Lease> _buffers = [];
    private long _lentBytes;

    /// <param name="outgoing">Its header tells this end whether the peer reads its region, and how far it has come.</param>
    /// <param name="incoming">Its header tells the peer the same.</param>
    /// <param name="own">Borrowed; null if this rank has none.</param>
    /// <param name="peers">Taken over; null if it could not be mapped.</param>
    /// <param name="onTaken">Called when the peer's window has opened further.</param>
    public RegionLane(SharedRing outgoing, SharedRing incoming, OwnRegion? own, RegionView? peers, Action onTaken)
    {
        _outgoing = outgoing;
        _incoming = incoming;
        _own = own;
        _peers = peers;
        _onTaken = onTaken;
        Volatile.Write(ref incoming.ReaderMapsRegion, peers is null ? 0 : 1);
    }

    public bool ReadsPeersRegion => _peers is not null;

    /// <summary>Whether the last message that was offered had to wait, and need not any more.</summary>
    public bool HasReopened => IsHoldingBack && !IsWindowFull;

    private bool IsHoldingBack { get; set; }

    private bool IsWindowFull => _lentBytes - Volatile.Read(ref _outgoing.TakenRegionBytes) > WindowBytes;

    public bool HoldsBack(DataMessage message) =>
        IsHoldingBack = message.PayloadBytes >= MinLentBytes && _own is not null && IsWindowFull && !message.Buffers.All(_own.Holds);

    public bool TryLend(DataMessage message, BufferPool pool, out Lease table)
    {
        table = default;
        if ((message.PayloadBytes < MinLentBytes && !message.HasSharedParts) || _own is null
            || Volatile.Read(ref _outgoing.ReaderMapsRegion) == 0)
        {
            return false;
        }

        _buffers.Clear();
        _buffers.AddRange(message.Buffers);
        long copiedBytes = 0;
        foreach (Lease buffer in _buffers)
            copiedBytes += _own.Holds(buffer) ? 0 : buffer.LengthBytes;
        if (!_own.TryRent(copiedBytes, out Lease copies))
            return false;
        using (copies)
            table = CopyAndLend(_own, copies, pool);
        _lentBytes += message.PayloadBytes;
        return true;
    }

    public Message Take(ReadOnlyMemory<byte> header, ReadOnlySpan<byte> table, int source)
    {
        _buffers.Clear();
        try
        {
            foreach (RegionPlace place in MemoryMarshal.Cast<byte, RegionPlace>(table))
                _buffers.Add(_peers!.Take(place));
            Message message = MessageReader.Read(header, new PayloadCursor(CollectionsMarshal.AsSpan(_buffers)), source);
            Interlocked.Add(ref _incoming.TakenRegionBytes, (message as DataMessage)?.PayloadBytes ?? 0);
            _onTaken();
            return message;
        }
        finally
        {
            foreach (Lease buffer in _buffers)
                buffer.Dispose();
        }
    }

    public void Dispose() => _peers?.Dispose();

    /// <returns>The table.</returns>
    private Lease CopyAndLend(OwnRegion own, Lease copies, BufferPool pool)
    {
        Lease table = pool.Rent<RegionPlace>(_buffers.Count);
        Span<RegionPlace> places = table.As<RegionPlace>();
        long copiedBytes = 0;
        for (int i = 0; i < places.Length; i++)
        {
            Lease buffer = _buffers[i];
            if (own.Holds(buffer))
            {
                places[i] = own.Lend(buffer);
                continue;
            }

            using Lease copy = copies.Retain<byte>(copiedBytes, buffer.LengthBytes);
            buffer.Bytes.CopyTo(copy.Bytes);
            places[i] = own.Lend(copy);
            copiedBytes += buffer.LengthBytes;
        }

        return table;
    }
}
