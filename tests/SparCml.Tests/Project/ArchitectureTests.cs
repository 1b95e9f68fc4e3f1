using System.Reflection;
using System.Runtime.CompilerServices;
using System.Text.RegularExpressions;

namespace SparCml.Tests.Project;

/// <summary>Holds the direction of dependencies that docs/architecture.md describes.</summary>
public sealed partial class ArchitectureTests
{
    private static readonly string[] s_projects = ["Kernels", "Actors", "Mpi", "Learning", "Torch", "Interop", "Cli"];
    private static readonly string[] s_layers = ["Messages", "Collectives", "Transports", "Ranks", "Membership"];
    private static readonly string[] s_products = ["Linear", "DataParallel", "Deltas"];

    [Fact]
    public void A_project_refers_only_to_those_before_it_and_only_one_to_libtorch()
    {
        Assert.Equal(
            s_projects.Select(project => $"SparCml.{project}").Order(),
            Directory.GetDirectories(Path.Combine(Repository.Root, "src"), "SparCml.*").Select(Path.GetFileName).Order());
        foreach ((int place, string project) in s_projects.Index())
        {
            string file = Assert.Single(Sources($"SparCml.{project}", "*.csproj")).Text;
            Assert.Subset(s_projects[..place].ToHashSet(), Captures(ProjectReference(), file));
            Assert.Equal(project == "Torch", file.Contains("\"TorchSharp", StringComparison.Ordinal));
            Assert.DoesNotContain(project == "Cli" ? "SparCml.Torch" : "TorchSharp-cpu", file);
        }
    }

    [Fact]
    public void A_layer_of_the_actors_uses_only_those_before_it()
    {
        foreach ((int place, string layer) in s_layers.Index())
        {
            Assert.All(Sources($"SparCml.Actors/{layer}"), source =>
            {
                Assert.Contains($"namespace SparCml.Actors.{layer};", source.Text);
                Assert.Subset(s_layers[..(place + 1)].ToHashSet(), Captures(LayerUse(), source.Text));
            });
        }
    }

    [Fact]
    public void A_product_of_the_learning_library_has_a_folder_and_uses_no_other_but_the_common_one()
    {
        string project = Path.Combine(Repository.Root, "src", "SparCml.Learning");
        Assert.Empty(Directory.GetFiles(project, "*.cs"));
        Assert.Equal(s_products.Append("Common").Order(), Directory.GetDirectories(project).Select(Path.GetFileName).Order());
        foreach (string folder in s_products.Append("Common"))
        {
            string[] others = [.. s_products.Where(product => product != folder)];
            // Linear models have properties that are called as the type Weights is.
            string[] theirTypes = [.. others.SelectMany(other => Sources($"SparCml.Learning/{other}"))
                .SelectMany(source => Captures(PublicType(), source.Text)).Where(type => type != "Weights")];
            Assert.All(Sources($"SparCml.Learning/{folder}"), source =>
            {
                // An internal type lies in its folder's namespace, so it cannot be used without that name.
                bool isPublic = PublicType().IsMatch(source.Text);
                Assert.Contains(isPublic ? "namespace SparCml.Learning;" : $"namespace SparCml.Learning.{folder};", source.Text);
                string code = Comment().Replace(source.Text, "");
                Assert.DoesNotMatch($@"\b({string.Join('|', others)})[.;]", code);
                Assert.DoesNotMatch($@"(?<![\w.])({string.Join('|', theirTypes)})( [a-z_]|\.[A-Z]\w*\(|\()", code);
            });
        }
    }

    [Theory]
    [InlineData(typeof(SparseVector), "SparCml.Actors SparCml.Benchmarks SparCml.Learning SparCml.Mpi SparCml.Tests")]
    [InlineData(typeof(Communicator), "SparCml.Benchmarks SparCml.Mpi SparCml.Tests")]
    [InlineData(typeof(SparCml.Mpi.MpiJoiner), "SparCml.Tests")]
    public void Only_these_assemblies_see_a_librarys_internals(Type member, string friends) =>
        Assert.Equal(
            friends.Split(' '),
            member.Assembly.GetCustomAttributes<InternalsVisibleToAttribute>().Select(friend => friend.AssemblyName).Order());

    [Fact]
    public void Only_a_ranks_own_behaviours_reach_its_engine()
    {
        IEnumerable<string> users = ((string[])["SparCml.Actors", "SparCml.Mpi"]).SelectMany(project => Sources(project))
            .Where(source => EngineUse().IsMatch(source.Text))
            .Select(source => Path.GetRelativePath(Path.Combine(Repository.Root, "src", "SparCml.Actors"), source.Path).Replace('\\', '/'));
        Assert.Contains("Ranks/Behaviours/Running.cs", users);
        Assert.All(users, path => Assert.Matches("^(Collectives/|Ranks/(Behaviours/|RankMachine|RankReports)|.*/Simulat)", path));
    }

    [Theory]
    [InlineData("SparCml.Kernels")]
    [InlineData("SparCml.Actors/Messages")]
    [InlineData("SparCml.Actors/Collectives")]
    [InlineData("SparCml.Actors/Membership/Protocol")]
    public void The_core_has_no_Akka_no_IO_no_threads_and_no_clock(string folder) =>
        Assert.All(Sources(folder), source => Assert.DoesNotMatch(OutsideWorld(), source.Text));

    private static HashSet<string> Captures(Regex pattern, string text) =>
        [.. pattern.Matches(text).Select(match => match.Groups[1].Value)];

    private static List<(string Path, string Text)> Sources(string folder, string pattern = "*.cs")
    {
        string[] paths = Directory.GetFiles(Path.Combine(Repository.Root, "src", folder), pattern, SearchOption.AllDirectories);
        Assert.NotEmpty(paths);
        return [.. paths.Select(path => (path, File.ReadAllText(path)))];
    }

    [GeneratedRegex(@"<ProjectReference .*SparCml\.(\w+)\.csproj")]
    private static partial Regex ProjectReference();

    [GeneratedRegex(@"^public (?:\w+ )*?(?:class|record|enum|interface) (\w+)", RegexOptions.Multiline)]
    private static partial Regex PublicType();

    [GeneratedRegex("//.*")]
    private static partial Regex Comment();

    [GeneratedRegex(@"\bCollectiveEngine\b|\.Engine\b|\bRankState\b")]
    private static partial Regex EngineUse();

    // By a using, or by a name that starts with the layer's.
    [GeneratedRegex(@"(?:Actors\.|(?<![\w.])(?=\w+\.[A-Z]\w*[.<]))(Messages|Collectives|Transports|Ranks|Membership)\b")]
    private static partial Regex LayerUse();

    [GeneratedRegex(
        @"\b(Akka\.|System\.Net|File\.|Console\.|Stopwatch|Clock\.|Guid\.NewGuid|DateTime"
        + @"|Environment\.|Thread\.|ThreadPool|Task\.(Run|Delay))")]
    private static partial Regex OutsideWorld();
}
