namespace SparCml.Tests.Support;

/// <summary>Finds the checkout, what was built in it, and the tools and data beside it.</summary>
internal static class Repository
{
    // Tests run in artifacts/bin/PROJECT/CONFIGURATION.
    private static readonly DirectoryInfo s_output = new(AppContext.BaseDirectory);

    public static string Root { get; } = s_output.Parent!.Parent!.Parent!.Parent!.FullName;

    public static string Built(string project) => Path.Combine(Root, "artifacts", "bin", project, s_output.Name, $"{project}.dll");

    public static string SharedData(string file)
    {
        string path = Path.GetFullPath(Path.Combine(Root, "..", "shared", "data", file));
        Skip.IfNot(Path.Exists(path), "The real data sets are not in ../shared/data.");
        return path;
    }

    /// <summary>Skips the test where a program is not installed, except in CI.</summary>
    public static string Program(string name, string package)
    {
        string? path = Environment.GetEnvironmentVariable("PATH")!.Split(Path.PathSeparator).Select(folder => Path.Combine(folder, name))
            .FirstOrDefault(File.Exists);
        Skip.If(path is null && Environment.GetEnvironmentVariable("CI") is null, $"{name} is not installed; Debian has it in {package}.");
        return path ?? throw new FileNotFoundException($"CI has to install {package}.");
    }
}
