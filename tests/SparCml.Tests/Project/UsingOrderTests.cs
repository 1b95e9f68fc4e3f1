using System.Text.RegularExpressions;

namespace SparCml.Tests.Project;

/// <summary><c>dotnet format</c> sorts usings, but checks their order only by loading every project, which takes CI a minute.</summary>
public sealed partial class UsingOrderTests
{
    [Theory]
    [InlineData("src")]
    [InlineData("tests")]
    [InlineData("benchmarks")]
    public void Usings_are_sorted_by_name_with_the_systems_first_and_static_ones_and_aliases_last(string folder)
    {
        string[] paths = Directory.GetFiles(Path.Combine(Repository.Root, folder), "*.cs", SearchOption.AllDirectories);
        Assert.NotEmpty(paths);
        Assert.All(paths, path =>
        {
            MatchCollection usings = Using().Matches(File.ReadAllText(path));
            IEnumerable<Match> sorted = usings
                .OrderBy(each => each.Groups["alias"].Success)
                .ThenBy(each => each.Groups["static"].Success)
                .ThenBy(each => each.Groups["name"].Value.Split('.')[0] != "System")
                .ThenBy(each => each.Groups["name"].Value, StringComparer.OrdinalIgnoreCase);
            Assert.Equal(sorted.Select(each => each.Value), usings.Select(each => each.Value));
        });
    }

    [GeneratedRegex(@"^using (?<static>static )?(?<name>[\w.]+)(?<alias> = [\w.]+)?;", RegexOptions.Multiline)]
    private static partial Regex Using();
}
