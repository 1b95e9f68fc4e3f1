using Microsoft.Extensions.Logging;
using SparCml.Actors.Transports;

namespace SparCml.Actors.Ranks;

/// <summary>A rank's place in one generation of its group, and what it runs on.</summary>
internal sealed record RankSetup(int Rank, int Size, int Generation, ITransport Transport, Settings Settings, ILogger Log)
{
    /// <summary>How many of the ranks share this machine.</summary>
    public int RanksOnMachine { get; init; } = Size;

    /// <summary>Told of each peer's heartbeat.</summary>
    public Action<int>? OnHeartbeat { get; init; }
}
