namespace SparCml.Tests.Support;

/// <summary>The long-running processes of one test. If a wait fails, the report shows how each of them stands.</summary>
internal sealed class Workers : IDisposable
{
    private readonly List<Worker> _all = [];

    public Worker Start(IEnumerable<string> command, Dictionary<string, string> variables, params (string Name, object Value)[] settings)
    {
        Skip.IfNot(OperatingSystem.IsLinux(), "It signals processes as Linux does.");
        Dictionary<string, string> all = Jit.DefaultAnd(variables);
        foreach ((string name, object value) in settings)
            all[$"SPARCML_{name}"] = $"{value}";
        _all.Add(new Worker(command, all));
        return _all[^1];
    }

    public async Task UntilAsync(
        Func<bool> condition, [System.Runtime.CompilerServices.CallerArgumentExpression(nameof(condition))] string text = "")
    {
        if (await Record.ExceptionAsync(() => Eventually.True(condition, text)) is { } error)
            Assert.Fail($"{error.Message}\n{string.Join('\n', _all)}");
    }

    public void Dispose() => _all.ForEach(worker => worker.Dispose());
}
