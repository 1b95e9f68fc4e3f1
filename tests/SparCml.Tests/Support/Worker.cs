using System.Collections.Concurrent;
using System.Diagnostics;
using System.Globalization;
using System.Runtime.InteropServices;
using System.Text.Json.Nodes;

namespace SparCml.Tests.Support;

/// <summary>A process that runs for long and prints JSON lines, which are gathered as they come. Disposing it kills it.</summary>
internal sealed partial class Worker : IDisposable
{
    private readonly Process _process;
    private readonly ConcurrentQueue<string> _errors = new();
    private readonly Thread[] _readers;
    private readonly Action<JsonNode>? _onLine;
    private volatile JsonNode? _last;
    private int _lineCount;

    public Worker(IEnumerable<string> command, IEnumerable<KeyValuePair<string, string>> variables, Action<JsonNode>? onLine = null)
    {
        _onLine = onLine;
        var start = new ProcessStartInfo(command.First(), command.Skip(1)) { RedirectStandardOutput = true, RedirectStandardError = true };
        foreach ((string name, string value) in variables)
            start.Environment[name] = value;
        _process = Process.Start(start)!;
        _readers = [Read(_process.StandardOutput, Note), Read(_process.StandardError, _errors.Enqueue)];
    }

    /// <summary>Linux's numbers.</summary>
    public enum Signal
    {
        Kill = 9,
        User1 = 10,
        User2 = 12,
        Terminate = 15,
        Continue = 18,
        Stop = 19,
    }

    /// <summary>Its latest line of output.</summary>
    public JsonNode? Last => _last;

    public int LineCount => Volatile.Read(ref _lineCount);

    public string Errors => string.Join('\n', _errors);

    /// <summary>Null until it has ended, and all its output has been read.</summary>
    public int? Status => _process.HasExited && Array.TrueForAll(_readers, reader => !reader.IsAlive) ? _process.ExitCode : null;

    /// <summary>A number in its latest line, or 0.</summary>
    public double this[string field] => (double?)_last?[field] ?? 0;

    public void Send(Signal signal)
    {
        if (!_process.HasExited)
            _ = SendSignal(_process.Id, (int)signal);
    }

    public override string ToString() =>
        string.Create(CultureInfo.InvariantCulture, $"status {Status}, last {Last?.ToJsonString()}, errors: {Errors}");

    public void Dispose()
    {
        _process.Kill(entireProcessTree: true);
        _process.WaitForExit();
        Array.ForEach(_readers, reader => reader.Join());
    }

    private static Thread Read(StreamReader stream, Action<string> onLine)
    {
        var reader = new Thread(() =>
        {
            using (stream)
            {
                while (stream.ReadLine() is { } line)
                    onLine(line);
            }
        })
        { IsBackground = true };
        reader.Start();
        return reader;
    }

    [LibraryImport("libc", EntryPoint = "kill")]
    private static partial int SendSignal(int process, int signal);

    private void Note(string line)
    {
        // A process that is killed may leave half a line.
        if (line is not ['{', .., '}'])
            return;
        JsonNode parsed = JsonNode.Parse(line)!;
        _onLine?.Invoke(parsed);
        _last = parsed;
        Interlocked.Increment(ref _lineCount);
    }
}
