using System.CommandLine;
using System.Globalization;
using SparCml.Cli.Launch;

namespace SparCml.Cli.Bench;

/// <summary><c>sparcml bench</c>: times one allreduce by each algorithm, and checks every result.</summary>
internal sealed class BenchCommand
{
    // The baseline first, and last the default, which a script takes as the result.
    private static readonly Algorithm[] s_all =
    [
        Algorithm.Dense, Algorithm.DenseRing, Algorithm.SplitDense, Algorithm.Ring, Algorithm.RecursiveHalving, Algorithm.SplitAllgather,
        Algorithm.RecursiveDoubling, Algorithm.HostSum, Algorithm.Auto,
    ];

    private readonly GroupFlags _group = new(defaultRanks: 2);
    private readonly Option<int?> _dimension = Flags.Integer("--dimension", "N", "The vector's length (default 16777216).", 1);
    private readonly Option<double?> _density = Flags.Number(
        "--density", "D", "The share of it that a rank holds (default 0.00781).", "a number from 0 to 1", value => value is >= 0 and <= 1);
    private readonly Option<int?> _rounds = Flags.Integer(
        "--rounds", "R", "Timed rounds (default: 0.3 s of them, and at least 9).", 1, 10_000_000);
    private readonly Option<Pattern?> _pattern = Flags.Choice<Pattern>("--pattern", "Where the entries lie.");
    private readonly Option<int?> _seed = Flags.Integer("--seed", "S", "Generates a different input.", 0, 100_000);
    private readonly Option<Compression?> _bits = Flags.Bits();
    private readonly Option<double?> _latency = Flags.Parsed(
        "--latency", "TIME", "The simulated link's latency (default 20us; its rate is 10gbit).", "a time such as 5us or 1ms", ParseTime);
    private readonly Option<bool> _json = Flags.Json();

    public static Command Create()
    {
        var bench = new BenchCommand();
        var command = new Command(
            "bench", "Time a sparse allreduce against the dense one.\nExample: sparcml bench --ranks 4 --density 0.01 --link 1gbit");
        foreach (Option option in (Option[])[.. bench._group.All, bench._dimension, bench._density, bench._pattern, bench._seed,
            bench._rounds, bench._bits, bench._latency, bench._json])
            command.Add(option);
        command.SetAction(bench.RunAsync);
        return command;
    }

    private static double? ParseTime(string text) =>
        text is [.. var number, var unit and ('u' or 'm'), 's']
            && double.TryParse(number, NumberStyles.AllowDecimalPoint, CultureInfo.InvariantCulture, out double value) && value <= 1e6
            ? value * (unit == 'u' ? 1e-6 : 1e-3)
            : null;

    private async Task<int> RunAsync(ParseResult parsed, CancellationToken cancellation)
    {
        bool simulated = parsed.GetValue(_group.Transport) == TransportFlag.Simulated;
        if (!simulated && parsed.GetValue(_latency) is not null)
            throw new UsageException("--latency needs --transport simulated.");
        var workload = new Workload(
            _group.RankCount(parsed), parsed.GetValue(_dimension) ?? 1 << 24, parsed.GetValue(_density) ?? 0.00781,
            parsed.GetValue(_pattern) ?? Pattern.Uniform, parsed.GetValue(_seed) ?? 0);
        CollectiveOptions[] cases = Cases(parsed, workload);
        if (simulated)
        {
            string? rate = parsed.GetValue(_group.Link);
            using var bench = new SimulatedBench(
                workload, SimulatedBench.Link(rate is null ? null : JoinSettings.ParseRate(rate), parsed.GetValue(_latency)));
            BenchReport report = Report(parsed, workload, "simulated");
            Array.ForEach(cases, options => report.Add(bench.Measure(options, parsed.GetValue(_rounds), cancellation)));
            return report.Finish();
        }

        if (!GroupFlags.SharesOutput)
            MachineLoad.WarnIfBusy();
        return await _group.RunAsync(parsed, async (world, stop) =>
        {
            using var bench = new LiveBench(world, workload = workload with { Ranks = world.Size });
            BenchReport? report = world.Rank == 0 ? Report(parsed, workload, world.Transport) : null;
            foreach (CollectiveOptions options in cases)
            {
                Measurement measurement = await bench.MeasureAsync(options, parsed.GetValue(_rounds), stop);
                report?.Add(measurement);
            }

            return report?.Finish() ?? ExitStatus.Done;
        }, cancellation);
    }

    private BenchReport Report(ParseResult parsed, Workload workload, string transport) =>
        new(workload, transport, parsed.GetValue(_group.Link), parsed.GetValue(_bits) ?? Compression.None, parsed.GetValue(_json));

    /// <summary>
    /// The algorithms to run. Among all of them, the dense ones are the exact baseline, and are left out if they would not fit.
    /// </summary>
    private CollectiveOptions[] Cases(ParseResult parsed, Workload workload)
    {
        Compression compression = parsed.GetValue(_bits) ?? Compression.None;
        Algorithm? only = parsed.GetValue(_group.Algorithm);
        double availableBytes = GC.GetGCMemoryInfo().TotalAvailableMemoryBytes;
        if (NeededBytes(only ?? Algorithm.Auto) is var needed && needed > availableBytes)
            throw new UsageException($"This benchmark needs about {needed / 1e9:0} GB, and the machine has {availableBytes / 1e9:0}.");
        return only is { } algorithm
            ? [new CollectiveOptions { Algorithm = algorithm, Compression = compression }]
            : [.. s_all.Where(each => NeededBytes(each) <= availableBytes)
                .Select(each => new CollectiveOptions { Algorithm = each,
                    Compression = each is Algorithm.Dense or Algorithm.DenseRing ? Compression.None : compression })];

        double NeededBytes(Algorithm each)
        {
            double filled = each is Algorithm.Dense or Algorithm.DenseRing or Algorithm.SplitDense
                ? 1
                : Math.Min(1, 2 * workload.Ranks * workload.Density);
            return (double)workload.Ranks * workload.Dimension * ((3 * sizeof(float) * filled) + (24 * workload.Density));
        }
    }
}
