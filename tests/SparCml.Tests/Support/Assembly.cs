using Xunit.Abstractions;

// Three classes at a time. Many tests mostly wait, but one may start up to nine nodes or processes.
[assembly: CollectionBehavior(MaxParallelThreads = 3)]
[assembly: TestCollectionOrderer("SparCml.Tests.Support.LongestFirst", "SparCml.Tests")]

namespace SparCml.Tests.Support;

/// <summary>Tests that count the whole process's allocations, or listen to all its calls, run while no others do.</summary>
[CollectionDefinition(nameof(Alone), DisableParallelization = true)]
public sealed class Alone;

/// <summary>A class runs its tests one by one, so a long one that started last would run alone at the end.</summary>
public sealed class LongestFirst : ITestCollectionOrderer
{
    // The Python tests first wait for the wheel, so those of the samples do not take a second place from the start.
    private static readonly string[] s_longest =
        ["ModuleTests", "ProcessFaultTests", "MpiTests", "SeparateHostTests", "ToolTests", "WheelTests", "SlowLinkTests", "RecoveryTests"];

    public IEnumerable<ITestCollection> OrderTestCollections(IEnumerable<ITestCollection> testCollections) =>
        testCollections.OrderBy(
            collection => s_longest.TakeWhile(name => !collection.DisplayName.EndsWith($".{name}", StringComparison.Ordinal)).Count());
}
