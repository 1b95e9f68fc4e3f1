using System.Text.RegularExpressions;

namespace SparCml.Tests.Project;

public sealed partial class IsolationTests
{
    [Fact]
    public void A_test_that_observes_the_whole_process_runs_alone()
    {
        string folder = Path.Combine(Repository.Root, "tests", "SparCml.Tests");
        string[] observers = [.. Directory.GetFiles(folder, "*.cs", SearchOption.AllDirectories)
            .Where(path => WholeProcess().IsMatch(File.ReadAllText(path)))];
        Assert.NotEmpty(observers);
        Assert.All(observers, path => Assert.Contains($"[Collection(nameof({nameof(Alone)}))]", File.ReadAllText(path)));
    }

    [GeneratedRegex(@"GC\.GetTotal|\.Shared\.(CreatedBytes|Outstanding)|\.(WorkingSet|HandleCount)|new (Activity|Meter)Listener")]
    private static partial Regex WholeProcess();
}
