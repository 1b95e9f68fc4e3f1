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
        foreach ((string name, string value) in variables ?? new Dictionary<string, string>())
            start.Environment[name] = value;
        _process = Process.Start(start)!;
        _errors = _process.StandardError.ReadToEndAsync();
    }

    public static string[] Sparcml => ["dotnet", Repository.Built("SparCml.Cli", "sparcml")];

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
    public static bool IsRunning(int process)
    {
        try
        {
            return File.ReadAllText($"/proc/{process}/cmdline").Length > 0;
        }
        catch (IOException)
        {
            return false;
        }
    }

    /// <summary>The launcher's rank processes, by rank. Linux only.</summary>
    public int[] Ranks() =>
    [
        .. Directory.GetDirectories($"/proc/{Id}/task")
        .SelectMany(thread => File.ReadAllText($"{thread}/children").Split(' ', StringSplitOptions.RemoveEmptyEntries))
            .OrderBy(id => File.ReadAllText($"/proc/{id}/environ").Split('\0')
            .First(variable => variable.StartsWith("SPARCML_RANK=", StringComparison.Ordinal)))
            .Select(id => int.Parse(id, CultureInfo.InvariantCulture)),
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
}

internal sealed record Outcome(int Status, string Output, string Errors)
{
    public string[] Lines => Status == 0
        ? Output.Split('\n', StringSplitOptions.RemoveEmptyEntries)
        : throw new InvalidOperationException($"Status {Status}: {Errors}");

    /// <summary>The last line, once every line has proved to be JSON.</summary>
    public JsonNode Result => Lines.Select(line => JsonNode.Parse(line)!).ToList()[^1];
}
