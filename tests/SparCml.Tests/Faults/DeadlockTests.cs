using System.Threading.Channels;
using Akka.Configuration;
using Microsoft.Extensions.Logging;

namespace SparCml.Tests.Faults;

public sealed class DeadlockTests
{
    private const string Impatient = "sparcml.deadlock-timeout = 300ms";

    private static readonly CollectiveOptions s_left = new() { Name = "left" };
    private static readonly CollectiveOptions s_right = new() { Name = "right" };

    [Fact]
    public async Task Ranks_that_are_all_blocked_in_different_calls_get_an_error_that_names_each_side()
    {
        await using var cluster = new TestCluster(3, Impatient);
        Communicator[] ranks = await cluster.JoinAll();
        CollectiveTimeoutException[] errors = await ranks.OnAll(async rank =>
        {
            using IDisposable blocked = rank.DeclareBlocked();
            return await Assert.ThrowsAsync<CollectiveTimeoutException>(() => rank.BarrierAsync(rank.Rank == 1 ? s_left : null));
        });
        Assert.All(errors, error => Assert.Equal(
            "Every rank waits for a call that another has not made: ranks 0, 2 in call 1, Barrier, without rank 1; "
            + "rank 1 in call 1 named 'left', Barrier, without ranks 0, 2.",
            error.Message));
        await ranks.OnAll(rank => rank.BarrierAsync(s_right));
    }

    [Theory]
    [InlineData(0)]
    [InlineData(1)]
    public async Task While_any_rank_may_still_make_its_call_they_only_warn_and_say_who_waits_for_what(int blockedRanks)
    {
        using var warnings = new Warnings();
        var options = new JoinOptions { Config = ConfigurationFactory.ParseString(Impatient), LoggerFactory = warnings };
        await using LocalGroup pair = await LocalGroup.StartAsync(2, options);
        using IDisposable? blocked = blockedRanks > 0 ? pair[0].DeclareBlocked() : null;
        pair[1].DeclareBlocked().Dispose();
        Task waiter = Task.WhenAll(pair[0].BarrierAsync(s_left), pair[1].BarrierAsync(s_right));

        // Each rank warns, and again after twice the time.
        for (int heard = 0; heard < 4; heard++)
        {
            Assert.Contains(
                "rank 0 in call 1 named 'left', Barrier, without rank 1; rank 1 in call 1 named 'right', Barrier, without rank 0.",
                await warnings.NextAsync().Soon());
        }

        await Task.WhenAll(waiter, pair[0].BarrierAsync(s_right), pair[1].BarrierAsync(s_left)).Soon();
    }

    [Fact]
    public async Task A_rank_that_is_merely_late_causes_neither_an_error_nor_a_warning()
    {
        using var warnings = new Warnings();
        var options = new JoinOptions { Config = ConfigurationFactory.ParseString(Impatient), LoggerFactory = warnings };
        await using LocalGroup pair = await LocalGroup.StartAsync(2, options);
        using IDisposable blocked = pair[0].DeclareBlocked();
        Task early = pair[0].BarrierAsync(new CollectiveOptions { Timeout = TimeSpan.FromSeconds(2.5) });
        Assert.EndsWith("rank 1 never made it.", (await Assert.ThrowsAsync<CollectiveTimeoutException>(early.Soon)).Message);
        Assert.False(warnings.NextAsync().IsCompleted);
    }

    private sealed class Warnings : ILoggerFactory, ILogger
    {
        private readonly Channel<string> _texts = Channel.CreateUnbounded<string>();

        public Task<string> NextAsync() => _texts.Reader.ReadAsync().AsTask();

        public ILogger CreateLogger(string categoryName) => this;

        public bool IsEnabled(LogLevel logLevel) => logLevel == LogLevel.Warning;

        public void Log<TState>(
            LogLevel logLevel, EventId eventId, TState state, Exception? exception, Func<TState, Exception?, string> formatter)
        {
            if (eventId.Name == nameof(Actors.Log.Warning))
                _texts.Writer.TryWrite(formatter(state, exception));
        }

        public IDisposable? BeginScope<TState>(TState state)
            where TState : notnull => null;

        public void AddProvider(ILoggerProvider provider) => throw new NotSupportedException();

        public void Dispose() => _texts.Writer.Complete();
    }
}
