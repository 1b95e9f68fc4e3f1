using System.Diagnostics;
using System.Globalization;
using System.Text.Json.Nodes;

namespace SparCml.Tests.Support;

/// <summary>A process that a test started. Disposing it ends it and its children.</summary>
internal sealed class Tool : IDisposable
{
    private readonly Process _process;
    private readonly Task<string> _errors;

    public Tool(IEnumerable<string> command, IDictionary<string, string>? variables = null)
    {
        var start = new ProcessStartInfo(command.First(), command.Skip(1))
        {
            RedirectStandardOutput = true,
            RedirectStandardError = true,
            RedirectStandardInput = true,
            WorkingDirectory = Repository.Root
        };
        foreach ((string name, string value) in Jit.DefaultAnd(variables ?? new Dictionary<string, string>()))
            start.Environment[name] = value;
        _process = Process.Start(start)!;
        _errors = _process.StandardError.ReadToEndAsync();
    }

    /// <summary>The copy beside the tests, which starts sooner (see Precompile.targets).</summary>
    public static string[] Sparcml => ["dotnet", Path.Combine(AppContext.BaseDirectory, "sparcml.dll")];

    public int Id => _process.Id;

    public static async Task<Outcome> RunAsync(params string[] arguments)
    {
        using var tool = new Tool([.. Sparcml, .. arguments]);
        return await tool.EndAsync();
    }

    public static async Task SignalAsync(string signal, int process)
    {
        using var kill = new Tool(["sh", "-c", $"kill -{signal} {process}"]);
        Assert.Equal(0, (await kill.EndAsync()).Status);
    }

    /// <summary>A process that has ended but was not yet waited for has no command line. Linux only.</summary>
    public static bool IsRunning(int process) => Describe(process, "cmdline").Length > 0;

    /// <summary>The launcher's rank processes, by rank. Linux only.</summary>
    /// <remarks>It goes by each process's parent, since Linux lists children by thread, and the launcher's threads come and go.</remarks>
    public int[] Ranks() =>
    [
        .. new DirectoryInfo("/proc").GetDirectories().Where(entry => entry.Name.All(char.IsAsciiDigit))
            .Select(entry => int.Parse(entry.Name, CultureInfo.InvariantCulture))
            .Where(process => Describe(process, "status").Contains($"\nPPid:\t{Id}\n", StringComparison.Ordinal))
            .OrderBy(process => Describe(process, "environ").Split('\0')
                .First(variable => variable.StartsWith("SPARCML_RANK=", StringComparison.Ordinal))),
    ];

    public async Task<string> LineAsync() =>
        await _process.StandardOutput.ReadLineAsync().Soon() ?? throw new EndOfStreamException(await _errors);

    /// <summary>Waits until the process, and all that share its output, have ended.</summary>
    public async Task<Outcome> EndAsync(int minutes = 2)
    {
        string output = await _process.StandardOutput.ReadToEndAsync().WaitAsync(TimeSpan.FromMinutes(minutes));
        await _process.WaitForExitAsync().Soon();
        return new Outcome(_process.ExitCode, output, await _errors.Soon());
    }

    public void Dispose()
    {
        _process.Kill(entireProcessTree: true);
        _process.WaitForExit();
        _process.Dispose();
    }

    /// <summary>Empty if the process has gone.</summary>
    private static string Describe(int process, string file)
    {
        try
        {
            return File.ReadAllText($"/proc/{process}/{file}");
        }
        catch (IOException)
        {
            return "";
        }
    }
}

internal sealed record Outcome(int Status, string Output, string Errors)
{
    public string[] Lines => Status == 0
        ? Output.Split('\n', StringSplitOptions.RemoveEmptyEntries)
        : throw new InvalidOperationException($"Status {Status}: {Errors}");

    /// <summary>The last line, once every line has proved to be JSON.</summary>
    public JsonNode Result => Lines.Select(line => JsonNode.Parse(line)!).ToList()[^1];
}
