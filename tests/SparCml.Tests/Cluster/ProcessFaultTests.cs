using SparCml.Cli.Launch;

namespace SparCml.Tests.Cluster;

/// <summary>Seeds and workers as processes on loopback, which are killed, frozen and restarted.</summary>
public sealed class ProcessFaultTests : IDisposable
{
    private readonly Workers _workers = new();
    private readonly Scratch _scratch = new();
    private readonly int _seedPort = Launcher.FreePort();
    private readonly Dictionary<string, string> _variables;

    public ProcessFaultTests() =>
        _variables = new() { ["SPARCML_SEED_NODES"] = $"127.0.0.1:{_seedPort}", ["SPARCML_FAILURE_TIMEOUT"] = "4s" };

    public void Dispose()
    {
        _workers.Dispose();
        _scratch.Dispose();
    }

    [SkippableTheory]
    [InlineData(0)]
    [InlineData(1)]
    public async Task Two_ranks_go_on_after_either_was_frozen_past_the_failure_timeout(int frozen)
    {
        Worker[] ranks = [.. Enumerable.Range(0, 2).Select(rank => StartSumming(rank, ranks: 2))];
        await _workers.UntilAsync(() => ranks.All(rank => rank["size"] == 2));
        ranks[frozen].Send(Worker.Signal.Stop);
        await _workers.UntilAsync(() => ranks[1 - frozen].Errors.Contains("silent for 4 s", StringComparison.Ordinal));
        ranks[frozen].Send(Worker.Signal.Continue);
        await _workers.UntilAsync(() => ranks[0]["generation"] > 1);
    }

    [SkippableTheory]
    [InlineData(0)]
    [InlineData(1)]
    public async Task Of_two_ranks_on_one_machine_either_survives_a_kill_of_the_other(int killed)
    {
        Worker[] ranks = [.. Enumerable.Range(0, 2).Select(rank => StartSumming(rank, ranks: 2))];
        await _workers.UntilAsync(() => ranks.All(rank => rank["size"] == 2));
        ranks[killed].Send(Worker.Signal.Kill);
        await _workers.UntilAsync(() => ranks[1 - killed]["size"] == 1);
    }

    [SkippableTheory]
    [InlineData(0)]
    [InlineData(1)]
    public async Task Of_two_ranks_on_two_machines_only_the_one_with_the_lower_address_does(int killed)
    {
        Worker[] ranks = [.. Enumerable.Range(0, 2).Select(rank => StartSumming(rank, ranks: 2, ("MACHINE", rank)))];
        await _workers.UntilAsync(() => ranks.All(rank => rank["size"] == 2));
        ranks[killed].Send(Worker.Signal.Kill);
        await _workers.UntilAsync(() => killed == 1 ? ranks[0]["size"] == 1 : ranks[1].Status == 1 && ranks[1]["size"] == 2);
    }

    [SkippableFact]
    public async Task A_rank_that_was_left_out_does_not_go_on_when_the_one_that_went_on_without_it_has_died()
    {
        Worker[] ranks = [.. Enumerable.Range(0, 2).Select(rank => StartSumming(rank, ranks: 2))];
        await _workers.UntilAsync(() => ranks.All(rank => rank["size"] == 2));
        ranks[1].Send(Worker.Signal.Stop);
        await _workers.UntilAsync(() => ranks[0]["size"] == 1);
        ranks[0].Dispose();
        ranks[1].Send(Worker.Signal.Continue);
        await _workers.UntilAsync(() => ranks[1].Status is not null || ranks[1]["size"] == 1);
        Assert.Equal((1, 2), (ranks[1].Status, ranks[1]["size"]));
    }

    [SkippableFact]
    public async Task Ranks_notice_nothing_when_the_nodes_that_wait_are_killed_one_after_another()
    {
        Worker[] ranks = [.. Enumerable.Range(0, 4).Select(rank => StartSumming(rank, ranks: 4))];
        await _workers.UntilAsync(() => ranks.All(rank => rank["size"] == 4));
        Worker[] waiting = [.. Enumerable.Range(0, 3).Select(_ => StartSumming(null, ranks: 4))];
        await _workers.UntilAsync(() => ranks.All(rank => rank["waiting"] == 3));
        for (int left = 2; left >= 0; left--)
        {
            waiting[left].Send(Worker.Signal.Kill);
            await _workers.UntilAsync(() => ranks[0]["waiting"] == left);
        }

        // Longer than the cluster takes to remove them.
        int steps = ranks[0].LineCount;
        await _workers.UntilAsync(() => ranks[0].LineCount > steps + 250);
        Assert.All(ranks, rank => Assert.Equal(("", 1, null), (rank.Errors, rank["generation"], rank.Status)));
    }

    [SkippableFact]
    public async Task A_seed_outlives_the_other_seed_and_its_only_worker_and_serves_the_next_job()
    {
        // A resolver would keep the lower address.
        int[] ports = [.. ((int[])[_seedPort, Launcher.FreePort()]).Order()];
        _variables["SPARCML_SEED_NODES"] = $"127.0.0.1:{ports[0]},127.0.0.1:{ports[1]}";
        Worker[] seeds = [.. ports.Select(StartSeed)];
        await _workers.UntilAsync(() => seeds.All(IsUp));

        seeds[0].Send(Worker.Signal.Kill);
        Worker first = StartSumming(null, ranks: 1);
        await _workers.UntilAsync(() => first["size"] == 1);
        first.Send(Worker.Signal.Kill);
        Worker[] next = [StartSumming(null, ranks: 2), StartSumming(null, ranks: 2)];
        await _workers.UntilAsync(() => next.All(rank => rank["size"] == 2));
        Assert.Null(seeds[1].Status);
    }

    [SkippableFact]
    public async Task Seeds_that_have_downed_each_other_come_together_again()
    {
        int[] ports = [_seedPort, Launcher.FreePort()];
        _variables["SPARCML_SEED_NODES"] = $"127.0.0.1:{ports[0]},127.0.0.1:{ports[1]}";
        // A seed says nothing of its connections otherwise, and a failure would not show where it has stuck.
        _variables["SPARCML_VERBOSE"] = "yes";
        Worker[] seeds = [.. ports.Select(StartSeed)];
        await _workers.UntilAsync(() => seeds.All(IsUp));

        // A job can begin only once the second seed has downed the first.
        seeds[0].Send(Worker.Signal.Stop);
        Worker meanwhile = StartTraining("--ranks", "1", "--epochs", "1");
        await _workers.UntilAsync(() => meanwhile.Status == 0);
        seeds[0].Send(Worker.Signal.Continue);

        // Each worker knows one seed alone.
        await _workers.UntilAsync(() => seeds.Any(seed => seed.Errors.Split("is up").Length > 2));
        Worker[] ranks = [.. ports.Select(port => StartSumming(null, ranks: 2, ("SEED_NODES", $"127.0.0.1:{port}")))];
        await _workers.UntilAsync(() => ranks.All(rank => rank["size"] == 2));
    }

    [SkippableTheory]
    [InlineData(1)]
    [InlineData(2)]
    public async Task A_worker_that_waits_follows_its_seed_when_the_first_seed_has_founded_a_new_cluster(int seedCount)
    {
        int[] ports = [.. Enumerable.Range(0, seedCount).Select(_ => Launcher.FreePort())];
        _variables["SPARCML_SEED_NODES"] = string.Join(',', ports.Select(port => $"127.0.0.1:{port}"));
        Worker[] seeds = [.. ports.Select(StartSeed)];
        Worker StartThrough(int port, int? rank) => StartSumming(rank, ranks: 2, ("SEED_NODES", $"127.0.0.1:{port}"));

        // Of two that ask for the same rank one is refused, which shows that the other waits in the cluster.
        Worker[] rivals = [StartThrough(ports[^1], rank: 1), StartThrough(ports[^1], rank: 1)];
        await _workers.UntilAsync(() => rivals.Any(rival => rival.Status == 1));
        Worker waiting = Assert.Single(rivals, rival => rival.Status is null);

        // The first seed founds a cluster if no other answers it in time.
        seeds[^1].Send(Worker.Signal.Stop);
        seeds[0].Dispose();
        Worker restarted = StartSeed(ports[0]);
        await _workers.UntilAsync(() => IsUp(restarted));
        seeds[^1].Send(Worker.Signal.Continue);

        Worker later = StartThrough(ports[0], rank: null);
        await _workers.UntilAsync(() => waiting["size"] == 2 && later["size"] == 2);
    }

    [SkippableFact]
    public async Task A_worker_that_is_told_to_terminate_leaves_and_the_others_go_on()
    {
        Worker seed = StartSeed(_seedPort);
        List<Worker> workers = [.. Enumerable.Range(0, 3).Select(_ => StartTraining("--ranks", "3"))];
        // Even the last, whichever its address, since those that left in good order are not missed.
        for (int left = 3; left > 1; left--)
        {
            await _workers.UntilAsync(() => workers.Any(worker => worker["ranks"] == left));
            Worker leaver = workers.Single(worker => worker["ranks"] == left);
            leaver.Send(Worker.Signal.Terminate);
            await _workers.UntilAsync(() => leaver.Status == 143);
            workers.Remove(leaver);
        }

        await _workers.UntilAsync(() => workers[0]["ranks"] == 1);
        Assert.Contains("Going on with 1 rank.", workers[0].Errors);
        Assert.Null(seed.Status);
    }

    [SkippableFact]
    public async Task Workers_that_come_after_the_only_seed_was_restarted_join_the_running_group()
    {
        Worker seed = StartSeed(_seedPort);
        Worker StartWorker() => StartTraining("--ranks", "2", "--checkpoint", _scratch["state"]);
        List<Worker> workers = [StartWorker(), StartWorker()];
        await _workers.UntilAsync(() => workers.Any(worker => worker["ranks"] == 2));
        seed.Dispose();
        Worker restarted = StartSeed(_seedPort);
        await _workers.UntilAsync(() => IsUp(restarted));

        workers.AddRange([StartWorker(), StartWorker()]);
        await _workers.UntilAsync(() => workers.Any(worker => worker["ranks"] == 4));
        Assert.Single(workers, worker => worker.LineCount > 0);
    }

    [SkippableFact]
    public async Task A_second_group_is_refused_the_checkpoint_folder_until_the_first_has_died()
    {
        _variables.Remove("SPARCML_SEED_NODES");
        Worker first = StartTraining("--checkpoint", _scratch["state"]);
        await _workers.UntilAsync(() => first.LineCount > 1);
        Worker second = StartTraining("--checkpoint", _scratch["state"]);
        await _workers.UntilAsync(() => second.Status is not null || second.LineCount > 0);
        Assert.Equal(2, second.Status);
        Assert.Contains($"The checkpoint folder {_scratch["state"]} is in use by another group", second.Errors);

        first.Dispose();
        Worker third = StartTraining("--checkpoint", _scratch["state"], "--epochs", "1");
        await _workers.UntilAsync(() => third.Status == 0);
        Assert.Empty(Directory.GetFiles(_scratch["state"], "*.lock"));
    }

    [SkippableFact]
    public async Task A_second_job_on_the_seed_port_of_a_half_started_one_starts_no_rank_and_one_with_another_id_is_refused()
    {
        Worker Launch(int node, string job, string ready) => _workers.Start(
            [
                .. Tool.Sparcml, "run", "-n", "1", "--nodes", "2", "--node-rank", $"{node}", "--seed-node", $"127.0.0.1:{_seedPort}",
                "--job-id", job, "--", "sh", "-c", $"touch '{_scratch[ready]}'; exec \"$@\"", "sh", .. TestProgram.Command("sum"),
            ],
            []);
        Worker first = Launch(node: 0, "first", "first");
        Worker stranger = Launch(node: 1, "second", "stranger");
        await _workers.UntilAsync(() => stranger.Status == 1);
        Assert.Contains("It belongs to job 'second'", stranger.Errors);

        Worker rival = Launch(node: 0, "second", "rival");
        await _workers.UntilAsync(() => rival.Status is not null);
        Assert.Equal(
            (2, $"sparcml: Rank 0 cannot listen on 127.0.0.1:{_seedPort} (--seed-node): Address already in use.", false),
            (rival.Status, rival.Errors, File.Exists(_scratch["rival"])));

        Launch(node: 1, "first", "partner");
        await _workers.UntilAsync(() => first["size"] == 2);
    }

    private static bool IsUp(Worker seed) => seed.Errors.Contains("The seed node is up", StringComparison.Ordinal);

    private Worker StartSeed(int port) => _workers.Start([.. Tool.Sparcml, "seed"], _variables, ("PORT", port));

    /// <summary>Rank 0 is the seed, and so has a lower port than the system hands out.</summary>
    private Worker StartSumming(int? rank, int ranks, params (string, object)[] settings) => _workers.Start(
        TestProgram.Command("sum"), _variables,
            [("RANKS", ranks), ("RANK", (object?)rank ?? "auto"), ("PORT", rank == 0 ? _seedPort : 0), .. settings]);

    private Worker StartTraining(params string[] arguments)
    {
        string data = File.Exists(_scratch["train.svm"]) ? _scratch["train.svm"] : _scratch.Write("train.svm", Rows.Generate(1000).Text());
        string[] endless = arguments.Contains("--epochs") ? [] : ["--epochs", "1000000"];
        return _workers.Start([.. Tool.Sparcml, "train", data, "--json", "--link", "10mbit", .. endless, .. arguments], _variables);
    }
}
