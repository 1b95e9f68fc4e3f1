using System.Diagnostics;
using System.Text.Json.Nodes;

namespace SparCml.Benchmarks;

/// <summary>Runs the tool or a peer, and reads what it prints.</summary>
internal static class Commands
{
    private static readonly TimeSpan s_patience = TimeSpan.FromMinutes(10);

    public static string[] Tool => ["dotnet", typeof(Cli.Flags).Assembly.Location];

    public static List<JsonNode> JsonLines(string[] command, params (string Name, string Value)[] variables)
    {
        var start = new ProcessStartInfo(command[0], command[1..]) { RedirectStandardOutput = true };
        Array.ForEach(variables, variable => start.Environment[variable.Name] = variable.Value);
        using Process process = Process.Start(start)!;
        using var limit = new Timer(_ => process.Kill(entireProcessTree: true), null, s_patience, Timeout.InfiniteTimeSpan);
        string output = process.StandardOutput.ReadToEnd();
        process.WaitForExit();
        return process.ExitCode == 0
            ? [.. output.Split('\n', StringSplitOptions.RemoveEmptyEntries).Select(line => JsonNode.Parse(line)!)]
            : throw new InvalidOperationException($"{string.Join(' ', command)} exited with status {process.ExitCode}.");
    }
}
