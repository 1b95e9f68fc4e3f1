using System.Runtime.InteropServices;
using System.Text.Json.Nodes;
using SparCml.Benchmarks.Figures;
using SparCml.Kernels.Simd;

namespace SparCml.Benchmarks.Manual;

/// <summary>Measures the tables of docs/performance.md and of the README, and draws their pictures. It needs root.</summary>
/// <param name="root">The checkout.</param>
/// <param name="python">An interpreter with PyTorch, zstandard and SparCML's wheel.</param>
/// <param name="runner">The peers' runner.</param>
internal sealed class Sections(string root, string python, string runner)
{
    private readonly Pages _pages = new(root);

    /// <param name="names">Those to measure; all if there are none.</param>
    public void Measure(string[] names)
    {
        Dictionary<string, Action> all = new()
        {
            ["machine"] = Machine,
            ["weights"] = Weights,
            ["pytorch"] = PyTorch,
            ["elastic"] = Elastic,
            ["sparse"] = () => OnLoopback(Sparse),
            ["figures"] = () => OnLoopback(Figures),
            ["linear"] = Linear,
        };
        if (names.Except(all.Keys).FirstOrDefault() is { } unknown)
            throw new ArgumentException($"There is no section '{unknown}', but {string.Join(", ", all.Keys)}.");
        foreach (string name in names is [] ? [.. all.Keys] : names)
        {
            Console.WriteLine($"{DateTime.Now:T} {name}");
            all[name]();
        }
    }

    private static string RatioOf(Race race) => Pages.Times(race.Ratio);

    private string[] Script(string name, params string[] arguments) =>
        [python, Path.Combine(root, "benchmarks", "pytorch", name), .. arguments];

    /// <summary>Keeps MPI's launcher to loopback. The other sections have hosts of their own, which must reach each other.</summary>
    private void OnLoopback(Action section)
    {
        Environment.SetEnvironmentVariable("LD_PRELOAD", Path.Combine(root, "artifacts", "loopback.so"));
        section();
        Environment.SetEnvironmentVariable("LD_PRELOAD", null);
    }

    private void Machine()
    {
        string[] lines = File.ReadAllLines("/proc/cpuinfo");
        string Field(string name) => lines.First(line => line.Split(':')[0].Trim() == name).Split(':')[1].Trim();
        JsonNode torch = Commands.JsonLines([python, "-c", "import json, torch; print(json.dumps(torch.__version__))"])[0];
        string processor = $"{Field("model name")} (family {Field("cpu family")}, model {Field("model")})";
        _pages.Put("machine",
        [
            ["processor", "cores", "clock", "widest vectors", "runtime", "PyTorch"],
            [
                processor, $"{Environment.ProcessorCount}", $"{double.Parse(Field("cpu MHz"), null) / 1000:0.0} GHz",
                $"{Cpu.Best}".ToUpperInvariant(), RuntimeInformation.FrameworkDescription, (string)torch!,
            ],
        ]);
    }

    private void PyTorch()
    {
        List<Race> races = HostTargets.Run(Script("hosts.py")).Races;
        _pages.Put(
            "training", "", races,
            ("step", "step", Pages.Cell), ("step alone", "its limit", RatioOf), ("rows", "rows", Pages.Cell),
            ("bfloat16", "bfloat16, 4 MiB", Pages.Cell));
        _pages.Put(
            "dense", "", races,
            ("4MiB", "`all_reduce`, 4 MiB", Pages.Cell), ("floor", "its limit", RatioOf), ("64MiB", "`all_reduce`, 64 MiB", Pages.Cell),
            ("all_gather", "`all_gather`, 1 MiB each", Pages.Cell), ("broadcast", "`broadcast`, 4 MiB", Pages.Cell));

        (string Case, string Legend)[] headline =
            [("step", "a training step"), ("rows", "embedding rows"), ("bfloat16", "dense bfloat16"), ("4MiB", "dense float32")];
        string title = "SparCML against Gloo in PyTorch\ngenerated input, 1 Gbit between hosts";
        Pictures.Ratios(races, headline, title, Path.Combine(_pages.Figures, "gloo.png"));
    }

    private void Sparse()
    {
        List<Race> races = SparseTargets.AgainstC(runner, ["shm", "tcp", "1gbit"]);
        (string Case, string Heading)[] links = [("shm", "shared memory"), ("tcp", "loopback TCP"), ("1gbit", "1 Gbit for all")];
        _pages.Put("sparse", "", races, [.. links.Select(link => (link.Case, link.Heading, (Func<Race, string>)Pages.Cell))]);
        List<Race> headline = races.FindAll(race => race.Setup.EndsWith("0.781%", StringComparison.Ordinal) && race.Setup[0] is '2' or '8');
        _pages.Put("sparse headline", "", headline, [.. links.Select(link => (link.Case, link.Heading, (Func<Race, string>)RatioOf))]);
    }

    private void Figures()
    {
        List<Point> points = Sweep.Run(_pages.Figures, runner).FindAll(point => point.Figure == "density");
        string[] peers = [.. points.Where(point => point.Source == "peer").Select(point => point.Name).Distinct()];
        string[] Row(IGrouping<double, Point> density)
        {
            double ours = density.Single(point => point.Name == "auto").Median;
            string Cell(string peer) => density.FirstOrDefault(point => point.Name == peer) is { } theirs
                ? $"{Pages.Number(theirs.Median)}: {Pages.Times(theirs.Median / ours)}"
                : "";
            return [$"{100 * density.Key:g3}%", Pages.Number(ours), .. peers.Select(Cell)];
        }

        _pages.Put("peers", [["non-zeros", "SparCML", .. peers], .. points.GroupBy(point => point.Density).Select(Row)]);
        TimelinePicture.Draw(Path.Combine(_pages.Figures, "timeline.png"));
    }

    private void Weights()
    {
        string[] Row(JsonNode saved)
        {
            string[] pair = [(string)saved["old"]!, (string)saved["new"]!];
            JsonNode files = Commands.JsonLines(Script("weight_deltas.py", ["files", .. pair]))[^1];
            (Race update, double sentBytes) = HostTargets.Weights(Script("weight_deltas.py", ["broadcast", .. pair]));
            double Figure(string name) => (double)files[name]!;
            string Speed(string work) =>
                Pages.Cell(new Race("", work, 1 / Figure($"{work}_gb_s"), 1 / Figure($"zstd_{work}_gb_s"), Target: 3));
            string size = Pages.Cell(new Race("", "size", Figure("bytes_a_change"), Figure("zstd_bytes_a_change"), Target: 2));
            return [$"{Figure("changed"):0.0%}", size, Speed("create"), Speed("apply"), Pages.Cell(update), Pages.Number(sentBytes)];
        }

        List<JsonNode> pairs = Commands.JsonLines(Script("weight_pairs.py", Path.Combine(root, "artifacts", "weights")));
        _pages.Put("weights",
        [
            ["changed", "bytes a change", "creating, s a GB", "applying, s a GB", "1 GB to two hosts, s", "bytes sent there a change"],
            .. pairs.Select(Row),
        ]);
    }

    private void Elastic()
    {
        string[] KillOn(int ranks)
        {
            string[] job = [.. Commands.Tool, "run", "-n", $"{ranks}", "--", .. Script("elastic.py", "kill")];
            double StepSeconds() => (double)Commands.JsonLines(job, ("OMP_NUM_THREADS", "1"))[^1]["seconds_of_step_with_kill"]!;
            double seconds = Timing.Median(Enumerable.Range(0, Timing.Runs).Select(_ => StepSeconds()));
            return [$"the step in which rank 0 of {ranks} is killed", Pages.Number(seconds), "2"];
        }

        Race newcomer = ElasticTargets.Newcomer(Script("elastic.py"));
        string[] admission = ["a newcomer gets 256 MB", Pages.Number(newcomer.Ours), Pages.Number(newcomer.Theirs / newcomer.Target)];
        _pages.Put("elastic", [["", "seconds", "target"], KillOn(2), KillOn(4), admission]);
    }

    private void Linear()
    {
        string path = Path.GetTempFileName();
        try
        {
            DataGenerator.Shapes["webspam"].Write(path, rows: 7200);
            List<Race> races = LibLinearRace.Run(path, turnCount: 3);
            _pages.Put("linear", "loss", races, ("one core", "one core", Pages.Cell), ("two ranks", "`--ranks 2`", Pages.Cell));
        }
        finally
        {
            File.Delete(path);
        }
    }
}
