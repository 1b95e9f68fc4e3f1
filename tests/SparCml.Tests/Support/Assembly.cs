// Two classes at a time, since a test starts up to nine nodes or processes.
[assembly: CollectionBehavior(MaxParallelThreads = 2)]

namespace SparCml.Tests.Support;

/// <summary>Tests that count the whole process's allocations, or listen to all its calls, run while no others do.</summary>
[CollectionDefinition(nameof(Alone), DisableParallelization = true)]
public sealed class Alone;
