using System.Text.Json.Nodes;

namespace SparCml.Tests.Project;

/// <summary>Holds the premise of src/SparCml.Torch/SparCml.Torch.targets, on the library as TorchSharp's package has it.</summary>
public sealed class TorchSharpPatchTests
{
    private const string RenamedVersion = "@GLIBCXX_3.4.32";

    [SkippableFact]
    public async Task Only_a_marker_that_nothing_calls_needs_the_version_that_the_build_renames()
    {
        string assets = Path.Combine(Repository.Root, "artifacts", "obj", "SparCml.Torch", "project.assets.json");
        Skip.IfNot(File.Exists(assets) || Environment.GetEnvironmentVariable("CI") is not null, "SparCml.Torch has not been restored.");
        JsonNode restored = JsonNode.Parse(await File.ReadAllTextAsync(assets))!;
        string package = (string)restored["libraries"]!.AsObject()
            .Single(library => library.Key.StartsWith("TorchSharp/", StringComparison.Ordinal)).Value!["path"]!;
        string native = restored["packageFolders"]!.AsObject()
            .Select(folder => Path.Combine(folder.Key, package, "runtimes", "linux-x64", "native", "libLibTorchSharp.so"))
            .First(File.Exists);

        Assert.Contains($" _ZSt21ios_base_library_initv{RenamedVersion}", Assert.Single(await MentionsAsync("--dyn-syms", native)));
        Assert.Empty(await MentionsAsync("--relocs", native));
    }

    private static async Task<IEnumerable<string>> MentionsAsync(string table, string library)
    {
        using var readelf = new Tool([Repository.Program("readelf", "binutils"), table, "--wide", library]);
        Outcome outcome = await readelf.EndAsync();
        Assert.Equal(0, outcome.Status);
        return outcome.Lines.Where(line => line.Contains(RenamedVersion, StringComparison.Ordinal));
    }
}
