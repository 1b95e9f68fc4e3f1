using System.Globalization;
using System.Runtime.InteropServices;

namespace SparCml.Cli.Launch;

/// <summary>Waits for one machine's ranks, starts dead ones again if that is asked for, and leaves none behind.</summary>
/// <remarks>
/// A rank that fails before the group has formed ends the job, since the others would only wait for it. After that the library tells the
/// survivors, and they decide. The job succeeds if every rank does, or every rank of a later generation.
/// </remarks>
internal sealed class Supervisor : IAsyncDisposable
{
    private static readonly TimeSpan s_lookEvery = TimeSpan.FromSeconds(1);

    private readonly LaunchPlan _plan;
    private readonly Func<int, int, RankProcess> _start;
    private readonly CancellationToken _insisted = Interruption.LeaveEndingToLauncher();
    private readonly Watchdog _watchdog;
    private readonly PosixSignalRegistration[] _forwarding;
    private readonly List<RankProcess> _started = [];
    private readonly List<RankProcess> _failed = [];

    // Replaced whole, since signals read it on another thread.
    private volatile RankProcess[] _running = [];

    /// <param name="plan">The job.</param>
    /// <param name="start">Starts a rank, given its number and how often it has been restarted.</param>
    /// <param name="readyFolder">Where the ranks' ready files are, if they have any.</param>
    public Supervisor(LaunchPlan plan, Func<int, int, RankProcess> start, string readyFolder = "")
    {
        _watchdog = new Watchdog(readyFolder);
        _plan = plan;
        _start = start;
        _forwarding = Signals.Forward(signal => Array.ForEach(_running, rank => rank.Signal(signal)));
    }

    private bool HasFormed => _started.Exists(rank => rank.Generation > 0);

    private bool HasFinishedRank => _started.Exists(rank => rank.Status == ExitStatus.Done);

    /// <returns>The job's exit status.</returns>
    public async Task<int> RunAsync(IEnumerable<int> ranks, CancellationToken cancellation)
    {
        foreach (int rank in ranks)
            Start(rank);
        while (_running.Length > 0 && !IsHopeless())
        {
            await Task.WhenAny([Task.Delay(s_lookEvery, cancellation), .. _running.Select(rank => rank.Exited)]);
            cancellation.ThrowIfCancellationRequested();
            foreach (RankProcess ended in Array.FindAll(_running, rank => rank.Exited.IsCompleted))
                NoteEnd(ended);
        }

        // A failure does not count if a later generation went on, or if the rank was started again and finished.
        int last = _started.Max(rank => rank.Generation);
        _failed.RemoveAll(rank => last > 1 && rank.Generation < last);
        _failed.RemoveAll(rank => _started.FindLast(other => other.Rank == rank.Rank)!.Status == ExitStatus.Done);
        return _failed.Count == 0 ? ExitStatus.Done
            : _failed.Exists(rank => rank.Status == ExitStatus.BadInput) ? ExitStatus.BadInput
            : ExitStatus.Failed;
    }

    public async ValueTask DisposeAsync()
    {
        using var grace = CancellationTokenSource.CreateLinkedTokenSource(_insisted);
        grace.CancelAfter(_plan.Grace);
        Task stopped = Task.WhenAll(_running.Select(rank => rank.StopAsync(Interruption.CameFromTerminal, grace.Token)));
        if (await Task.WhenAny(stopped, Task.Delay(s_lookEvery, CancellationToken.None)) != stopped)
        {
            Output.Note(string.Create(
                CultureInfo.InvariantCulture, $"The ranks have {_plan.Grace.TotalSeconds:0.###} s to end; a second Ctrl-C kills them."));
        }

        await stopped;
        _watchdog.Dispose();
        Array.ForEach(_forwarding, registration => registration.Dispose());
        _started.ForEach(rank => rank.Dispose());
    }

    private int RestartsOf(int rank) => _started.Count(process => process.Rank == rank) - 1;

    private void Start(int rank)
    {
        _started.Add(_start(rank, RestartsOf(rank) + 1));
        SetRunning([.. _running, _started[^1]]);
    }

    private void SetRunning(RankProcess[] running)
    {
        _running = running;
        _watchdog.Watch(running.Select(rank => rank.Id));
    }

    private void NoteEnd(RankProcess ended)
    {
        SetRunning([.. _running.Except([ended])]);
        if (ended.Status == ExitStatus.Done)
            return;
        _failed.Add(ended);
        int restarts = RestartsOf(ended.Rank);
        // Bad input would be as bad the next time.
        if (restarts < _plan.MaxRestarts && ended.Status != ExitStatus.BadInput && HasFormed && !HasFinishedRank)
        {
            Output.Note($"{ended.Ending} It is started again ({restarts + 1} of {_plan.MaxRestarts}).");
            Start(ended.Rank);
        }
        else if (ended.Status > ExitStatus.Signalled || (!_plan.RanksReportTheirErrors && _failed.Count == 1))
        {
            Output.Note(ended.Ending);
        }
    }

    /// <summary>Whether the ranks that still run could only wait.</summary>
    private bool IsHopeless()
    {
        if (_failed.Count > 0 && !HasFormed)
            return true;
        bool IsLateNewcomer(RankProcess rank) => HasFinishedRank && RestartsOf(rank.Rank) > 0 && rank.Generation == 0;
        if (_running.Length == _started.Count || !_running.All(rank => rank.IsFrozen || IsLateNewcomer(rank)))
            return false;
        foreach (RankProcess frozen in _running.Where(rank => rank.IsFrozen))
        {
            Output.Note($"Rank {frozen.Rank} is frozen and the others have ended, so it is killed.");
            _failed.Add(frozen);
        }

        return true;
    }
}
