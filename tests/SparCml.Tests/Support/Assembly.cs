// Three classes at a time. Many tests mostly wait, but one may start up to nine nodes or processes.
[assembly: CollectionBehavior(MaxParallelThreads = 3)]

namespace SparCml.Tests.Support;

/// <summary>Tests that count the whole process's allocations, or listen to all its calls, run while no others do.</summary>
[CollectionDefinition(nameof(Alone), DisableParallelization = true)]
public sealed class Alone;
