using SparCml.Kernels.Memory;

namespace SparCml.Actors.Collectives;

/// <summary>What all the calls of one rank share.</summary>
internal sealed record RankContext(IEngineHost Host, Outbox Outbox, Planner Planner, BufferPool Pool);
