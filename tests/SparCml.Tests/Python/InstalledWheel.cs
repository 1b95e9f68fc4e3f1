namespace SparCml.Tests.Python;

/// <summary>A fresh Python environment that sees the interpreter's PyTorch, with a wheel of this checkout installed in it.</summary>
/// <remarks>The variable <c>PYTHON</c> names the interpreter, which is otherwise <c>python3</c>.</remarks>
public sealed class InstalledWheel : IDisposable
{
    private const string HasPyTorch = "import sys, torch; sys.exit(torch.__version__ < '2.14')";

    private readonly Scratch _scratch = new();
    private Task? _installed;

    /// <summary>Runs the environment's interpreter, with nothing else on the path and so no <c>dotnet</c>.</summary>
    internal Task<Outcome> RunAsync(params string[] arguments) => RunAsync(prefix: [], variables: [], arguments);

    internal Task<Outcome> RunAsync(string[] prefix, Dictionary<string, string> variables, params string[] arguments) =>
        RunInsideAsync([.. prefix, Program("python"), .. arguments], variables);

    /// <summary>Runs the wheel's own command likewise.</summary>
    internal Task<Outcome> RunToolAsync(params string[] arguments) =>
        RunInsideAsync([Program("sparcml"), .. arguments], new() { ["GLOO_SOCKET_IFNAME"] = "lo" });

    internal string Program(string name) => _scratch[$"venv/bin/{name}"];

    /// <summary>Where the package and its <c>dist-info</c> are.</summary>
    internal async Task<string> SitePackagesAsync()
    {
        await (_installed ??= InstallAsync());
        return Path.Combine(Assert.Single(Directory.GetDirectories(_scratch["venv/lib"], "python3.*")), "site-packages");
    }

    public void Dispose() => _scratch.Dispose();

    private static async Task<Outcome> RunOutsideAsync(params string[] command)
    {
        using var tool = new Tool(command);
        return await tool.EndAsync(minutes: 10);
    }

    private async Task<Outcome> RunInsideAsync(string[] command, Dictionary<string, string> variables)
    {
        await (_installed ??= InstallAsync());
        variables["PATH"] = _scratch["venv/bin"];
        variables["DOTNET_ROOT"] = _scratch["nowhere"];
        variables["PYTHONDONTWRITEBYTECODE"] = "1";
        using var tool = new Tool(command, variables);
        return await tool.EndAsync(minutes: 10);
    }

    private async Task InstallAsync()
    {
        Skip.IfNot(OperatingSystem.IsLinux(), "The PyTorch back end runs on Linux.");
        string python = Environment.GetEnvironmentVariable("PYTHON") ?? Repository.Program("python3", "python3");
        Outcome found = await RunOutsideAsync(python, "-c", HasPyTorch);
        Skip.If(
            found.Status != 0 && Environment.GetEnvironmentVariable("CI") is null,
            $"{python} has no PyTorch 2.14 or later. The variable PYTHON names another interpreter.");
        Assert.True(found.Status == 0, $"CI has to install PyTorch 2.14: {found.Errors}");

        string[] offline = ["--quiet", "--no-index", "--no-deps", "--disable-pip-version-check"];
        string[] pip = [_scratch["venv/bin/python"], "-m", "pip"];
        _ = (await RunOutsideAsync(python, "-m", "venv", "--system-site-packages", _scratch["venv"])).Lines;
        _ = (await RunOutsideAsync([.. pip, "wheel", .. offline, "--wheel-dir", _scratch["wheels"], "./python"])).Lines;
        string wheel = Assert.Single(Directory.GetFiles(_scratch["wheels"]));
        _ = (await RunOutsideAsync([.. pip, "install", .. offline, "--ignore-installed", wheel])).Lines;
    }
}
