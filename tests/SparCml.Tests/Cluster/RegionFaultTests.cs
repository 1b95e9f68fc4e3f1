using SparCml.Cli.Launch;

namespace SparCml.Tests.Cluster;

/// <summary>Processes that sum in one region without a pause, and are killed and frozen while they do.</summary>
public sealed class RegionFaultTests : IDisposable
{
    private readonly Workers _workers = new();

    public void Dispose() => _workers.Dispose();

    [SkippableFact]
    public async Task Survivors_name_each_loss_see_no_torn_sum_and_keep_the_results_that_the_lost_ranks_wrote()
    {
        int seedPort = Launcher.FreePort();
        Dictionary<string, string> variables =
            new(Jit.Optimizing) { ["SPARCML_SEED_NODES"] = $"127.0.0.1:{seedPort}", ["SPARCML_FAILURE_TIMEOUT"] = "6s" };
        Worker[] ranks = [.. Enumerable.Range(0, 4).Select(rank =>
            _workers.Start(TestProgram.Command("share"), variables, ("RANKS", 4), ("RANK", rank), ("PORT", rank == 0 ? seedPort : 0)))];
        await _workers.UntilAsync(() => ranks.All(rank => rank["size"] == 4));
        Assert.Equal("HostSum", (string?)ranks[0].Last!["algorithm"]);

        // Rank 0 is the head, so the results that the others keep lie in its region.
        ranks[0].Send(Worker.Signal.Kill);
        await _workers.UntilAsync(() => ranks[1..].All(rank => rank["size"] == 3));
        Assert.All(ranks[1..], rank => Assert.Contains("Rank 0 was lost", rank.Errors));

        ranks[2].Send(Worker.Signal.Stop);
        Worker[] survivors = [ranks[1], ranks[3]];
        await _workers.UntilAsync(() => survivors.All(rank => rank["size"] == 2));
        Assert.All(survivors, rank => Assert.Contains("Rank 1 was lost: it was silent", rank.Errors));

        // It finishes whatever it was writing, while the others are in later calls.
        ranks[2].Send(Worker.Signal.Continue);
        await _workers.UntilAsync(() => ranks[2].Status is not null);
        Assert.Equal(1, ranks[2].Status);
        int lines = survivors[0].LineCount;
        await _workers.UntilAsync(() => survivors[0].LineCount > lines + 2);
        Assert.All(survivors, rank => Assert.Equal((3, null), (rank["kept"], rank.Status)));

        _workers.Dispose();
        Assert.Empty(Directory.GetFileSystemEntries("/dev/shm", "*sparcml*"));
    }
}
