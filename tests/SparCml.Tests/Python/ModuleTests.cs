namespace SparCml.Tests.Python;

/// <summary>Runs the modules in <c>python/tests</c> against the wheel.</summary>
public sealed class ModuleTests
{
    private static readonly string s_folder = Path.Combine(Repository.Root, "python", "tests");

    /// <summary>Modules that share ranks run in one interpreter, and each of the others in its own.</summary>
    public static TheoryData<string> Modules
    {
        get
        {
            ILookup<bool, string> bySharing = Directory.GetFiles(s_folder, "test_*.py").Order(StringComparer.Ordinal)
                .Select(path => Path.GetFileNameWithoutExtension(path)).ToLookup(SharesRanks);
            return [string.Join(' ', bySharing[true]), .. bySharing[false]];
        }
    }

    [SkippableTheory]
    [MemberData(nameof(Modules))]
    public async Task The_Python_tests_pass(string modules)
    {
        string[] names = modules.Split(' ');
        // The shared ranks run the tests of sums and of training.
        Dictionary<string, string> variables = SharesRanks(names[0]) ? Jit.Optimizing : [];
        variables["PYTHONPATH"] = s_folder;
        Outcome outcome = await InstalledWheel.RunAsync(prefix: [], variables, ["-m", "unittest", .. names]);
        Assert.True(outcome.Status == 0, outcome.Errors);
        Assert.Matches(@"Ran [1-9]\d* tests? in", outcome.Errors);
    }

    private static bool SharesRanks(string module) =>
        File.ReadAllText(Path.Combine(s_folder, $"{module}.py")).Contains("@on_shared_ranks", StringComparison.Ordinal);
}
