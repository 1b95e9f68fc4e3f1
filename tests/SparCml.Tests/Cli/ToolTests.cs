using System.Text.Json.Nodes;
using System.Text.RegularExpressions;
using SparCml.Cli.Launch;

namespace SparCml.Tests.Cli;

/// <summary>The tool and the samples as real processes.</summary>
public sealed partial class ToolTests : IDisposable
{
    private readonly Scratch _scratch = new();

    public void Dispose() => _scratch.Dispose();

    [Theory]
    [InlineData("cpu  110 0 50 1030 5 0 0 0 70 0", 0.25)]
    [InlineData("cpu  100 0 50 1000 45 0 0 0 0 0", 0)]
    [InlineData("cpu  100 10 60 1000 5 0 0 20 0 0", 1)]
    [InlineData("cpu  100 0 50 1000 5 0 0 0 0 0", 0)]
    public void Bench_counts_all_but_idle_time_as_the_load_that_it_warns_of(string later, double share) =>
        Assert.Equal(share, SparCml.Cli.Bench.MachineLoad.BusyShare("cpu  100 0 50 1000 5 0 0 0 0 0", later));

    [Fact]
    public async Task Bench_starts_ranks_and_reports_a_verified_result()
    {
        JsonNode result =
            (await Tool.RunAsync("bench", "--ranks", "3", "--dimension", "100000", "--algorithm", "split-dense", "--bits", "4", "--link",
                "1gbit", "--rounds", "3", "--json")).Result;
        Assert.Equal(("split-dense", true), ((string)result["algorithm"]!, (bool)result["verified"]!));
        Assert.All(["median_ms", "p25_ms", "p75_ms", "input_entries", "result_entries", "bytes_sent", "allocated_bytes"],
            field => Assert.True((double)result[field]! > 0));
    }

    [Theory]
    [InlineData("bench --density 2", "--density has to be a number from 0 to 1, not '2'")]
    [InlineData("bench --link fast", "--link has to be a rate")]
    [InlineData("bench --algorithm best", "one of auto, recursive-doubling")]
    [InlineData("run -n 2 -- no-such-program", "'no-such-program' cannot be started")]
    [InlineData("train missing.svm", "missing.svm: there is no such file")]
    [InlineData("train missing.svm --solver scd --loss hinge", "use another solver")]
    [InlineData("train --bais rows.svm", "has no flag '--bais'; the nearest is '--bias'")]
    [InlineData("train rows.svm --loos hinge", "has no flag '--loos'; the nearest is '--loss'")]
    [InlineData("trian rows.svm", "'trian' is no command; the nearest is 'train'")]
    [InlineData("train rows.svm -c 2 --lambda 1", "give one of them")]
    [InlineData("train rows.svm --penalty l1 --loss hinge", "use the squared hinge")]
    [InlineData("train rows.svm --class-weight spam", "has to be LABEL=W or balanced")]
    [InlineData("predict README.md README.md", "README.md is not a SparCML model")]
    public async Task Bad_arguments_get_one_sentence_and_status_2(string arguments, string expected)
    {
        Outcome outcome = await Tool.RunAsync(arguments.Split(' '));
        Assert.Equal((2, ""), (outcome.Status, outcome.Output));
        Assert.Contains(expected, Assert.Single(outcome.Errors.TrimEnd().Split('\n')));
    }

    [Fact]
    public async Task A_malformed_line_stops_all_ranks_with_one_message()
    {
        string path = _scratch.Write("bad.svm", Rows.Generate(900).Append("+1 3:x").Concat(Rows.Generate(50)).Text());
        Outcome outcome = await Tool.RunAsync("train", path, "--ranks", "3");
        Assert.Equal((2, $"sparcml: {path}:901: the value in '3:x' is not a finite number within the range of a float.\n"),
            (outcome.Status, outcome.Errors));
    }

    [Theory]
    [InlineData("Overlap", "Rank 1 of 3: 4 entries, sum[7] = 3")]
    [InlineData("EmbeddingRows", "The sum has 4 rows, and row 7 is 6, 12.")]
    [InlineData("TopKSteps", "The weights' mean is 2.0")]
    [InlineData("RowsInMemory", "spam, ham")]
    [InlineData("Hosted", "Page 42 has 30 clicks, of 4 pages seen.")]
    public async Task Each_sample_runs_on_three_ranks(string sample, string expected) =>
        Assert.Contains((await Tool.RunAsync("run", "-n", "3", "--", "dotnet", Repository.Built(sample))).Lines,
            line => line.StartsWith(expected, StringComparison.Ordinal));

    [Fact]
    public async Task Two_launchers_each_start_their_share_of_one_job()
    {
        string seed = $"127.0.0.1:{Launcher.FreePort()}";
        Outcome[] outcomes = await Task.WhenAll(((string[])["1", "0"]).Select(node =>
            Tool.RunAsync(
                "run", "-n", "2", "--nodes", "2", "--node-rank", node, "--seed-node", seed, "--", "dotnet", Repository.Built("Overlap"))));
        Assert.Equal(["Rank 2 of 4", "Rank 3 of 4", "Rank 0 of 4", "Rank 1 of 4"],
            outcomes.SelectMany(outcome => outcome.Lines.Order().Select(line => line.Split(':')[0])));
    }

    [SkippableFact]
    public async Task A_rank_that_fails_before_the_group_forms_ends_the_job()
    {
        Skip.If(OperatingSystem.IsWindows(), "It needs a POSIX shell.");
        Outcome outcome = await Tool.RunAsync("run", "-n", "3", "--", "sh", "-c", "[ $SPARCML_RANK = 1 ] && exit 7; sleep 1000");
        Assert.Equal((1, "sparcml: Rank 1 exited with status 7.\n"), (outcome.Status, outcome.Errors));
    }

    [SkippableTheory]
    [InlineData("TERM", 143)]
    [InlineData("KILL", 137)]
    public async Task Ending_the_launcher_leaves_no_rank(string signal, int status)
    {
        using Tool train = await StartTrainingAsync("--ranks", "2", "--epochs", "100000");
        await Tool.SignalAsync(signal, train.Id);
        // Its output ends only when the last rank has closed it.
        Assert.Equal(status, (await train.EndAsync()).Status);
    }

    [SkippableTheory]
    [InlineData(0, "KILL", "auto")]
    [InlineData(2, "KILL", "akka")]
    [InlineData(1, "STOP", "tcp")]
    public async Task Training_goes_on_without_a_lost_rank(int victim, string signal, string transport)
    {
        using Tool train = await StartTrainingAsync(
            "--ranks", "3", "--epochs", "150", "--batch-size", "200", "--link", "20mbit", "--transport", transport);
        await Tool.SignalAsync(signal, train.Ranks()[victim]);
        Outcome outcome = await train.EndAsync();
        Assert.Equal((2, true), ((int)outcome.Result["ranks"]!, (bool)outcome.Result["converged"]!));
        Assert.Matches($"Rank {victim} was lost: .* Going on with 2 ranks", outcome.Errors);
    }

    [SkippableFact]
    public async Task A_killed_job_resumes_from_its_checkpoint_on_another_rank_count()
    {
        using (Tool killed = await StartTrainingAsync("--ranks", "2", "--epochs", "100000", "--checkpoint", _scratch["state"]))
            await killed.LineAsync();
        Outcome resumed = await Tool.RunAsync(
            "train", _scratch["train.svm"], "--checkpoint", _scratch["state"], "--json", "--tolerance", "0.0001");
        Assert.True((bool)resumed.Result["converged"]! && (int)resumed.Result["epochs"]! > resumed.Lines.Length - 1);
    }

    [Fact]
    public async Task The_compose_files_commands_and_settings_train_a_model_on_loopback()
    {
        _scratch.Write("data/train.svm", Rows.Generate(300).Text());
        Directory.CreateDirectory(_scratch["out"]);
        int[] ports = [Launcher.FreePort(), Launcher.FreePort()];
        List<Tool> nodes = [];
        try
        {
            foreach (Match service in ComposeService().Matches(File.ReadAllText(Path.Combine(Repository.Root, "docker-compose.yml"))))
            {
                string Local(string text) => text.Replace("/app/", "").Replace("/data", _scratch["data"]).Replace("/out", _scratch["out"])
                    .Replace("${WORKERS:-3}", "3");
                Dictionary<string, string> variables = service.Groups["name"].Captures.Zip(service.Groups["value"].Captures)
                    .ToDictionary(pair => pair.First.Value, pair => Local(pair.Second.Value));
                // Each container's own address becomes a port of the loopback address.
                (variables["SPARCML_HOST"], variables["SPARCML_SEED_NODES"]) = ("127.0.0.1", $"127.0.0.1:{ports[0]},127.0.0.1:{ports[1]}");
                variables["SPARCML_PORT"] = $"{ports.ElementAtOrDefault(nodes.Count)}";
                for (int replicas = nodes.Count < 2 ? 1 : 3; replicas > 0; replicas--)
                {
                    variables["SPARCML_READY_FILE"] = _scratch[$"ready{nodes.Count}"];
                    nodes.Add(new Tool(
                        [.. Tool.Sparcml, .. JsonNode.Parse(service.Groups["command"].Value)!.AsArray()
                            .Select(word => Local((string)word!))], variables));
                }
            }

            Outcome[] workers = await Task.WhenAll(nodes[2..].Select(worker => worker.EndAsync()));
            Assert.Equal(3, (int)Assert.Single(workers, worker => worker.Lines.Length > 0).Result["ranks"]!);
            Assert.All((string[])["out/train.model", "ready0", "ready2", "ready3", "ready4"],
                file => Assert.True(new FileInfo(_scratch[file]).Length > 0));
        }
        finally
        {
            nodes.ForEach(node => node.Dispose());
        }
    }

    [GeneratedRegex(@"command: (?<command>\[.*\])\n +environment:(\n +(?<name>SPARCML_\w+): (?<value>.*))+")]
    private static partial Regex ComposeService();

    private async Task<Tool> StartTrainingAsync(params string[] arguments)
    {
        Skip.IfNot(OperatingSystem.IsLinux(), "It finds and signals processes as Linux does.");
        var train = new Tool(
            [.. Tool.Sparcml, "train", _scratch.Write("train.svm", Rows.Generate(1000).Text()), "--json", .. arguments],
            new Dictionary<string, string> { ["SPARCML_FAILURE_TIMEOUT"] = "4s" });
        await train.LineAsync();
        return train;
    }
}
