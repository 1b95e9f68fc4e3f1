using Akka.Configuration;
using Microsoft.Extensions.Logging;
using SparCml.Cli.Launch;

namespace SparCml.Tests.Support;

/// <summary>Real cluster nodes on loopback, each with its own actor system, inside the test's process.</summary>
internal sealed class TestCluster(int ranks, string hocon = "") : IAsyncDisposable
{
    private readonly List<Task<Communicator>> _joins = [];
    private readonly CancellationTokenSource _ending = new();

    public int SeedPort { get; } = Launcher.FreePort();

    public ILoggerFactory? Log { get; init; }

    /// <summary>The node of rank 0 is the seed.</summary>
    public Task<Communicator> Join(int? rank, string more = "")
    {
        Config config = ConfigurationFactory.ParseString(more).SafeWithFallback(ConfigurationFactory.ParseString($$"""
            sparcml { ranks = {{ranks}}, rank = {{(object?)rank ?? "auto"}} }
            sparcml { seed-nodes = ["127.0.0.1:{{SeedPort}}"], port = {{(rank == 0 ? SeedPort : 0)}} }
            {{hocon}}
            """));
        _joins.Add(Task.Run(() => Communicator.JoinAsync(new JoinOptions { Config = config, LoggerFactory = Log }, _ending.Token)));
        return _joins[^1];
    }

    public Task<Communicator[]> JoinAll() => Task.WhenAll([.. Enumerable.Range(0, ranks).Select(rank => Join(rank))]).Soon();

    public async ValueTask DisposeAsync()
    {
        await _ending.CancelAsync();
        await ((Task)Task.WhenAll(_joins)).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        await Task.WhenAll(_joins.Where(join => join.IsCompletedSuccessfully).Select(async join => await (await join).DisposeAsync()))
            .Soon();
        _ending.Dispose();
    }
}
