namespace SparCml.Tests.Python;

/// <summary>A fresh Python environment that sees the interpreter's PyTorch, with a wheel of this checkout installed in it.</summary>
/// <remarks>
/// The variable <c>PYTHON</c> names the interpreter, which is otherwise <c>python3</c>. Classes that run side by side share the one
/// environment, so it lies among the artifacts, and stays until the next run makes it anew.
/// </remarks>
internal static class InstalledWheel
{
    private const string HasPyTorch = "import sys, torch; sys.exit(torch.__version__ < '2.14')";

    private static readonly string s_folder = Path.Combine(Repository.Root, "artifacts", "installed-wheel");
    private static readonly Lazy<Task> s_installed = new(InstallAsync);

    /// <summary>Runs the environment's interpreter, with nothing else on the path and so no <c>dotnet</c>.</summary>
    public static Task<Outcome> RunAsync(params string[] arguments) => RunAsync(prefix: [], variables: [], arguments);

    public static Task<Outcome> RunAsync(string[] prefix, Dictionary<string, string> variables, params string[] arguments) =>
        RunInsideAsync([.. prefix, Program("python"), .. arguments], variables);

    /// <summary>Runs the wheel's own command likewise.</summary>
    public static Task<Outcome> RunToolAsync(params string[] arguments) =>
        RunInsideAsync([Program("sparcml"), .. arguments], new() { ["GLOO_SOCKET_IFNAME"] = "lo" });

    public static string Program(string name) => PathOf($"venv/bin/{name}");

    /// <summary>Where the package and its <c>dist-info</c> are.</summary>
    public static async Task<string> SitePackagesAsync()
    {
        await s_installed.Value;
        return Path.Combine(Assert.Single(Directory.GetDirectories(PathOf("venv/lib"), "python3.*")), "site-packages");
    }

    private static string PathOf(string name) => Path.Combine(s_folder, name);

    private static async Task<Outcome> RunOutsideAsync(params string[] command)
    {
        using var tool = new Tool(command, Jit.Optimizing);
        return await tool.EndAsync(minutes: 10);
    }

    private static async Task<Outcome> RunInsideAsync(string[] command, Dictionary<string, string> variables)
    {
        await s_installed.Value;
        variables["PATH"] = PathOf("venv/bin");
        variables["DOTNET_ROOT"] = PathOf("nowhere");
        variables["PYTHONDONTWRITEBYTECODE"] = "1";
        using var tool = new Tool(command, variables);
        return await tool.EndAsync(minutes: 10);
    }

    private static async Task InstallAsync()
    {
        Skip.IfNot(OperatingSystem.IsLinux(), "The PyTorch back end runs on Linux.");
        string python = Environment.GetEnvironmentVariable("PYTHON") ?? Repository.Program("python3", "python3");
        Outcome found = await RunOutsideAsync(python, "-c", HasPyTorch);
        Skip.If(
            found.Status != 0 && Environment.GetEnvironmentVariable("CI") is null,
            $"{python} has no PyTorch 2.14 or later. The variable PYTHON names another interpreter.");
        Assert.True(found.Status == 0, $"CI has to install PyTorch 2.14: {found.Errors}");

        if (Directory.Exists(s_folder))
            Directory.Delete(s_folder, recursive: true);
        string[] offline = ["--quiet", "--no-index", "--no-deps", "--disable-pip-version-check"];
        string[] pip = [PathOf("venv/bin/python"), "-m", "pip"];
        _ = (await RunOutsideAsync(python, "-m", "venv", "--system-site-packages", PathOf("venv"))).Lines;
        _ = (await RunOutsideAsync([.. pip, "wheel", .. offline, "--wheel-dir", PathOf("wheels"), "./python"])).Lines;
        string wheel = Assert.Single(Directory.GetFiles(PathOf("wheels")));
        _ = (await RunOutsideAsync([.. pip, "install", .. offline, "--ignore-installed", wheel])).Lines;
    }
}
