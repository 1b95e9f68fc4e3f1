using System.Runtime.InteropServices;
using Akka.Configuration;
using SparCml.Actors;
using SparCml.Actors.Membership;
using SparCml.Kernels.Memory;

namespace SparCml.Mpi;

/// <summary>
/// The ranks of an MPI job meet: they make a communicator of their own, and tell each other their roster entries. It blocks.
/// </summary>
internal sealed class Rendezvous(MpiLibrary mpi, CancellationToken cancellation)
{
    private const int BlockBytes = 1024;

    /// <summary>The caller frees the communicator.</summary>
    public (nint Communicator, int Rank, Roster Roster) Meet(Settings settings, string terms, int dataPort)
    {
        (int rank, int size) = Locked(() => (mpi.RankIn(mpi.World), mpi.SizeOf(mpi.World)));
        CheckSize(settings, size);
        Lease handle = BufferPool.Shared.Rent<nint>(1);
        Lease blocks = BufferPool.Shared.Rent<byte>(size * BlockBytes);
        Complete(() => mpi.StartDuplicate(handle.Bytes), handle);
        nint communicator = MemoryMarshal.Read<nint>(handle.Bytes);
        lock (mpi.Gate)
            mpi.ReturnErrors(communicator);

        string host = dataPort > 0 ? settings.Binding.Name : settings.Host;
        var mine = new Card(
            Guid.NewGuid(), terms, host, dataPort, Machine.NameIn(settings), settings.FailureTimeout, ProcessorAllowance.OfThisProcess);
        Write(mine).CopyTo(blocks.Bytes[(rank * BlockBytes)..]);
        Complete(() => mpi.StartAllGather(blocks.Bytes, BlockBytes, communicator), blocks);
        Card[] cards = [.. blocks.Bytes.ToArray().Chunk(BlockBytes).Select(Read)];
        handle.Dispose();
        blocks.Dispose();
        if (Array.FindIndex(cards, card => card.RequiredSettings != cards[0].RequiredSettings) is >= 0 and var odd)
            throw new ConfigurationException($"Rank 0 has {cards[0].RequiredSettings}, but rank {odd} has {cards[odd].RequiredSettings}.");
        RosterEntry[] entries = [.. cards.Select((card, each) => card.ToEntry(each))];
        return (communicator, rank, new Roster(cards[0].Id, cards[0].Id, generation: 1, entries));
    }

    private static void CheckSize(Settings settings, int size)
    {
        if (settings.MpiLaunch is { } launch && (size < launch.MinRanks || size > launch.Ranks))
        {
            throw new ConfigurationException(
                $"The launcher started {(launch.Ranks is null ? "at least " : "")}{launch.MinRanks} ranks, "
                + $"but the MPI library sees {size}, "
                + "so they do not belong together. Name the launcher's library in sparcml.mpi-library.");
        }

        if (settings.Ranks > 1 && settings.Ranks != size)
        {
            throw new ConfigurationException(
                $"The group is to have {settings.Ranks} ranks, but the MPI job has {size}; start it with `mpirun -n {settings.Ranks}`.");
        }

        if (size > Settings.MaxRanks)
            throw new ConfigurationException($"The MPI job has {size} ranks, and the limit is {Settings.MaxRanks}.");
    }

    private static byte[] Write(Card card)
    {
        byte[] block = new byte[BlockBytes];
        using var writer = new BinaryWriter(new MemoryStream(block));
        writer.Write(card.Id.ToByteArray());
        writer.Write(card.RequiredSettings);
        writer.Write(card.Host[..Math.Min(card.Host.Length, 255)]);
        writer.Write(card.Port);
        writer.Write(card.Machine);
        writer.Write(card.FailureTimeout.Ticks);
        writer.Write(card.Processors.Cores);
        writer.Write(card.Processors.Quota);
        return block;
    }

    private static Card Read(byte[] block)
    {
        using var reader = new BinaryReader(new MemoryStream(block));
        return new Card(
            new Guid(reader.ReadBytes(16)), reader.ReadString(), reader.ReadString(), reader.ReadInt32(), reader.ReadString(),
            new TimeSpan(reader.ReadInt64()), new ProcessorAllowance(reader.ReadUInt64(), reader.ReadUInt64()));
    }

    private void Complete(Func<nint> start, Lease buffer)
    {
        nint request = Locked(start);
        for (var pause = default(SpinWait); !Locked(() => mpi.Test(request, out _)); pause.SpinOnce())
        {
            if (cancellation.IsCancellationRequested)
                Transfers.KeepForever(buffer);
            cancellation.ThrowIfCancellationRequested();
        }
    }

    private T Locked<T>(Func<T> call)
    {
        lock (mpi.Gate)
            return call();
    }

    private sealed record Card(
        Guid Id, string RequiredSettings, string Host, int Port, string Machine, TimeSpan FailureTimeout, ProcessorAllowance Processors)
    {
        // There are no control ports, so the rank tells the nodes of a host apart.
        public RosterEntry ToEntry(int rank) =>
            new(new NodeId(new NodeAddress(Host, rank), 0), Port, Machine, FailureTimeout) { Processors = Processors };
    }
}
