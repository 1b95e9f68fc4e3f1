using Microsoft.Extensions.Logging;
using SparCml.Actors.Collectives;
using SparCml.Actors.Transports;

namespace SparCml.Actors.Ranks;

/// <summary>A rank's place in one generation of its group, and what it runs on.</summary>
internal sealed record RankSetup(int Rank, int Size, int Generation, ITransport Transport, Settings Settings, ILogger Log)
{
    /// <summary>For each rank, a number that those on one machine share.</summary>
    public int[] Machines { get; init; } = new int[Size];

    /// <summary>The least <c>sparcml.failure-timeout</c> of any rank.</summary>
    public TimeSpan ShortestFailureTimeout { get; init; } = Settings.FailureTimeout;

    /// <summary>Told, once a beat, of each peer that has shown life.</summary>
    public Action<int>? OnPeerAlive { get; init; }

    /// <summary>What the links cost, if that needs no timing. The rank then does not calibrate.</summary>
    public LinkCosts? KnownLink { get; init; }

    /// <summary>For each rank, which processors it may use.</summary>
    public ProcessorAllowance[] Processors { get; init; } = new ProcessorAllowance[Size];

    /// <summary>The same in all generations of the group.</summary>
    public Guid GroupId { get; init; }

    public CoreShare Cores => field ??= new CoreShare(
        onMachine: [.. Processors.Where((_, rank) => Machines[rank] == Machines[Rank])],
        place: Machines.Take(Rank).Count(machine => machine == Machines[Rank]),
        ProcessorAllowance.OwnCores, Environment.ProcessorCount);

    public Group WholeGroup() => Group.Whole(Rank, Machines);

    /// <summary>The costs that hold until the rank has calibrated.</summary>
    public Network FirstNetwork() => new Network(KnownLink ?? LinkCosts.InProcess)
    {
        IsTypical = KnownLink is not null,
        SharesMemory = KnownLink is not null && Transport.Region is not null,
    }.PacedTo(Settings.LinkBitsPerSecond);
}
