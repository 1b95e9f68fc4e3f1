using System.Collections.Concurrent;
using SparCml.Actors.Ranks;

namespace SparCml.Tests.Collectives;

/// <summary>When a caller's next call wakes the standby at once. Time is simulated, and each yield loses a millisecond.</summary>
public sealed class StandbyCallTests : IDisposable
{
    private const int Remembered = LoopOwnership.ContinuationsRemembered;

    private readonly BlockingCollection<(Action Continuation, TaskCompletionSource CameBack)> _calls = [];
    private readonly LoopOwnership _ownership;
    private int _milliseconds = 1;

    public StandbyCallTests()
    {
        _ownership = new LoopOwnership("test-loop", RunLoop)
        {
            Now = () => Volatile.Read(ref _milliseconds) * 1e-3,
            Yielder = new Yielder { Yield = PassMillisecond },
        };
        _ownership.Start();
    }

    [Fact]
    public async Task A_caller_that_awaits_at_once_never_calls_the_standby() =>
        Assert.Equal(0, await StandbyCallsOfAsync(continuations: Remembered, computes: false));

    [Fact]
    public async Task A_caller_that_computes_goes_on_calling_the_standby()
    {
        await StandbyCallsOfAsync(continuations: Remembered, computes: true);
        Assert.NotEqual(0, await StandbyCallsOfAsync(continuations: Remembered, computes: true));
    }

    [Fact]
    public async Task A_caller_that_computed_once_stops_calling_the_standby_however_long_its_yields_take()
    {
        await StandbyCallsOfAsync(continuations: 1, computes: true);
        Assert.NotEqual(0, await StandbyCallsOfAsync(continuations: Remembered, computes: false));
        Assert.Equal(0, await StandbyCallsOfAsync(continuations: Remembered, computes: false));
    }

    public void Dispose() => _calls.CompleteAdding();

    /// <summary>Runs continuations one after the other, each of which starts the caller's next call.</summary>
    private async Task<long> StandbyCallsOfAsync(int continuations, bool computes)
    {
        long before = _ownership.StandbyCalls;
        for (int i = 0; i < continuations; i++)
        {
            var cameBack = new TaskCompletionSource(TaskCreationOptions.RunContinuationsAsynchronously);
            _calls.Add((StartNextCall, cameBack));
            await cameBack.Task.Soon();
        }

        return _ownership.StandbyCalls - before;

        void StartNextCall()
        {
            _ownership.WakeStandby();
            if (computes)
                PassMillisecond();
        }
    }

    private void PassMillisecond() => Interlocked.Increment(ref _milliseconds);

    private void RunLoop()
    {
        foreach ((Action continuation, TaskCompletionSource cameBack) in _calls.GetConsumingEnumerable())
        {
            bool ownsLoop = _ownership.RunContinuationInline(static run => run(), continuation, leavesWork: false);
            cameBack.SetResult();
            if (!ownsLoop)
                return;
        }

        _ownership.Retire();
    }
}
