using System.Text.Json.Nodes;
using System.Text.RegularExpressions;

namespace SparCml.Tests.Python;

/// <summary>The wheel as users meet it: its samples, its command, its header and its licences.</summary>
public sealed partial class WheelTests
{
    [SkippableTheory]
    [InlineData("on")]
    [InlineData("off")]
    public async Task Ranks_on_two_hosts_meet_through_the_store_if_their_network_is_trusted(string trusted)
    {
        using TestHosts hosts = HostsOrSkip.Make(2);
        Outcome[] outcomes = await Task.WhenAll(Enumerable.Range(0, 2).Select(host =>
        {
            Dictionary<string, string> variables = new()
            {
                ["RANK"] = $"{host}",
                ["WORLD_SIZE"] = "2",
                ["MASTER_ADDR"] = TestHosts.AddressOf(0),
                ["MASTER_PORT"] = "29500",
                ["OMP_NUM_THREADS"] = "1",
                ["SPARCML_MACHINE"] = $"host-{host}",
                ["SPARCML_TRUSTED_NETWORK"] = trusted,
            };
            return InstalledWheel.RunAsync(hosts.On(host), variables, "python/samples/start.py");
        }));
        if (trusted == "on")
            Assert.All(outcomes, outcome => Assert.Matches(@"^Rank \d: loss 0\.00", Assert.Single(outcome.Lines)));
        else
            Assert.Matches("ValueError: .*sparcml.trusted-network", outcomes[1].Errors);
    }

    [SkippableFact]
    public async Task Hosts_whose_names_do_not_resolve_meet_through_a_file_and_beside_Gloo()
    {
        using TestHosts hosts = HostsOrSkip.Make(2);
        using var folder = new Scratch();
        string[] script = ["python/tests/meets.py", $"file://{folder["store"]}", $"tcp://{TestHosts.AddressOf(0)}:29500"];
        Outcome[] outcomes = await Task.WhenAll(Enumerable.Range(0, 2).Select(host =>
        {
            hosts.AddDecoyAddress(host);
            Dictionary<string, string> variables = new()
            {
                ["RANK"] = $"{host}",
                ["SPARCML_MACHINE"] = $"host-{host}",
                ["SPARCML_TRUSTED_NETWORK"] = "on",
            };
            return InstalledWheel.RunAsync(hosts.On(host), variables, script);
        }));
        Assert.All(outcomes, outcome => Assert.Equal("4", outcome.Lines[^1]));
    }

    [SkippableFact]
    public async Task The_wheels_command_starts_a_script_whose_survivors_live_on()
    {
        Outcome outcome = await InstalledWheel.RunToolAsync(
            "run", "-n", "3", "--", InstalledWheel.Program("python"), "python/tests/survives.py");
        Assert.Equal(2, outcome.Lines.Count(line => line == "2 of 3 ranks"));
    }

    [SkippableFact]
    public async Task Of_two_ranks_the_second_outlives_the_first_and_admits_it_when_it_is_started_again()
    {
        Outcome outcome = await InstalledWheel.RunToolAsync(
            "run", "-n", "2", "--max-restarts", "1", "--", InstalledWheel.Program("python"), "python/tests/restarts.py");
        Assert.Equal((0, 2), (outcome.Status, outcome.Lines.Count(line => line == "-10 on 2 ranks")));
    }

    [SkippableFact]
    public async Task The_language_model_learns_generated_text_with_no_launcher()
    {
        using Scratch folder = GeneratedText();
        Outcome outcome = await InstalledWheel.RunAsync(
            "python/samples/language_model.py", folder[""], "--steps", "90", "--inner-steps", "3");
        Assert.InRange((double)outcome.Result["test_loss"]!, 0, 1);
    }

    [SkippableFact]
    public async Task A_generating_rank_that_is_killed_comes_back_and_ends_with_the_trainers_weights()
    {
        using Scratch folder = GeneratedText();
        Outcome outcome = await InstalledWheel.RunToolAsync(
            "run", "-n", "3", "--max-restarts", "1", "--", InstalledWheel.Program("python"), "python/samples/fresh_weights.py", folder[""],
            "--steps", "5", "--crash");
        JsonNode[] ends = [.. outcome.Lines.Where(line => line.StartsWith('{')).Select(line => JsonNode.Parse(line)!)];
        Assert.Equal((0, 3), (outcome.Status, ends.Length));
        Assert.Contains("Rank 1 was ended by signal 9", outcome.Errors);
        Assert.InRange(Assert.Single(ends.Select(end => (double)end["test_loss"]!).Distinct()), 0, 1);
    }

    [SkippableFact]
    public async Task A_C_program_sums_through_the_wheels_header()
    {
        string runtime = Path.Combine(await InstalledWheel.SitePackagesAsync(), "sparcml", "runtime");
        using var folder = new Scratch();
        using var compiler = new Tool(
            [Repository.Program("gcc", "gcc"), "-Wall", "-Wextra", "-Werror", "-I", runtime, "tests/sums.c", "-o", folder["sums"], "-ldl"]);
        Assert.Empty((await compiler.EndAsync()).Lines);
        Outcome outcome = await InstalledWheel.RunToolAsync("run", "-n", "2", "--", folder["sums"], runtime);
        Assert.Equal(["Rank 0: sums 2 and 1, and 3 rows", "Rank 1: sums 2 and 1, and 3 rows"], outcome.Lines.Order());
    }

    [SkippableFact]
    public async Task The_wheel_has_a_licence_for_each_library_and_needs_no_newer_glibc_than_its_tag_says()
    {
        string packages = await InstalledWheel.SitePackagesAsync();
        string info = Assert.Single(Directory.GetDirectories(packages, "sparcml-*.dist-info"));
        string[] libraries = ["Akka.Cluster", "DotNetty.Transport", "Google.Protobuf", "MessagePack", "Spectre.Console", "ZstdSharp.Port"];
        Assert.All(libraries, library => Assert.NotEmpty(Directory.GetFiles(Path.Combine(info, "licenses", library))));
        Assert.Single(Directory.GetFiles(Path.Combine(info, "licenses"), "THIRD-PARTY-NOTICES.TXT", SearchOption.AllDirectories),
            path => path.Contains("Microsoft.NETCore.App.Runtime", StringComparison.Ordinal));

        string[] natives = Directory.GetFiles(Path.Combine(packages, "sparcml", "runtime"), "*.so");
        using var readelf = new Tool([Repository.Program("readelf", "binutils"), "--version-info", "--wide", .. natives]);
        int needed = GlibcVersion().Matches((await readelf.EndAsync()).Output).Max(version => int.Parse(version.Groups[1].Value, null));
        Assert.Contains($"Tag: py3-none-manylinux_2_{needed}_", await File.ReadAllTextAsync(Path.Combine(info, "WHEEL")));
    }

    [SkippableFact]
    public async Task The_recommender_learns_under_torchrun()
    {
        // Generated captions, whose two languages spell the same numbers.
        using var folder = new Scratch();
        var random = new Random(1);
        foreach ((string stem, int count) in ((string, int)[])[("train", 8000), ("test", 100)])
        {
            string text = string.Concat(Enumerable.Range(0, count).Select(_ => $"{random.Next(30)} {random.Next(30, 60)}\n"));
            folder.Write($"{stem}.en", text);
            folder.Write($"{stem}.de", text);
        }

        Outcome outcome = await InstalledWheel.RunAsync(
            "-m", "torch.distributed.run", "--standalone", "--local-addr=127.0.0.1", "--nproc-per-node=2",
            "python/samples/recommender.py", folder[""], "--hook", "top-k", "--epochs", "3");
        Assert.InRange((double)outcome.Result["recall_at_1"]!, 0.8, 1);
    }

    private static Scratch GeneratedText()
    {
        var folder = new Scratch();
        string text = string.Concat(Enumerable.Repeat("one two three four five six\n", 50));
        folder.Write("train.en", text);
        folder.Write("test.en", text);
        return folder;
    }

    [GeneratedRegex(@"Name: GLIBC_2\.(\d+)")]
    private static partial Regex GlibcVersion();
}
