using SparCml.Kernels.Memory;

namespace SparCml.Actors.Collectives;

/// <summary>What all the calls of one rank share.</summary>
internal sealed record RankContext(IEngineHost Host, Outbox Outbox, Planner Planner, BufferPool Pool)
{
    /// <summary>This rank's region, if all ranks have found that they can read those of their host.</summary>
    public IRegion? Region => Planner.SharesMemory ? Host.Region : null;
}
