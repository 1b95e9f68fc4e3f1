namespace SparCml.Tests.Support;

/// <summary>Variables that say whether the runtime optimizes the code of a process that a test starts.</summary>
/// <remarks>
/// Most such processes test launching, joining and faults, and sum little. Optimizing would be a third of their work, so it is off by
/// default. A test of sums or of shared memory turns it on, as it is in the tests' own process and in <c>.ci/packages</c>.
/// </remarks>
internal static class Jit
{
    private const string SkipsOptimizing = "DOTNET_JITMinOpts";

    public static Dictionary<string, string> Optimizing => new() { [SkipsOptimizing] = "0" };

    /// <summary>The default, with these variables over it.</summary>
    public static Dictionary<string, string> DefaultAnd(IEnumerable<KeyValuePair<string, string>> variables)
    {
        Dictionary<string, string> all = new(variables);
        all.TryAdd(SkipsOptimizing, "1");
        return all;
    }
}
