using SparCml.Cli;
using SparCml.Cli.Bench;

namespace SparCml.Benchmarks;

/// <summary>Sets a warm <c>auto</c> beside the best fixed algorithm, in virtual time, over ranks, densities and links.</summary>
internal static class ChooserSweep
{
    private const int Dimension = 1 << 18;
    private const double Target = 1.15;

    public static int Run()
    {
        var ratios = new List<double>();
        Console.WriteLine("link,ranks,density,auto_chose,auto_ms,best,best_ms,ratio");
        foreach ((string link, double rate, double latency) in ((string, double, double)[])[("100gbit 2us", 100e9, 2e-6),
            ("1gbit 50us", 1e9, 50e-6)])
        {
            foreach (int ranks in (int[])[2, 3, 4, 6, 8, 16, 24, 32, 64, 100, 128])
            {
                foreach (double density in (double[])[0.00001, 0.0001, 0.001, 0.01, 0.03, 0.1, 0.3, 1])
                {
                    using var bench = new SimulatedBench(
                        new Workload(ranks, Dimension, density, Pattern.Uniform), SimulatedBench.Link(rate, latency));
                    Measurement[] runs =
                        [.. Enum.GetValues<Algorithm>().Select(algorithm => bench.Measure(new() { Algorithm = algorithm }, 1, default))];
                    Measurement auto = runs[0];
                    Measurement best = runs[1..].MinBy(run => run.MedianMilliseconds)!;
                    ratios.Add(runs.All(run => run.Verified) ? auto.MedianMilliseconds / best.MedianMilliseconds : double.PositiveInfinity);
                    Console.WriteLine(
                        $"{link},{ranks},{density},{Flags.NameOf(auto.Chosen)},{auto.MedianMilliseconds:g4},"
                        + $"{Flags.NameOf(best.Algorithm)},{best.MedianMilliseconds:g4},{ratios[^1]:0.000}");
                }
            }
        }

        Console.Error.WriteLine(
            $"{ratios.Count} cells; the worst ratio is {ratios.Max():0.000}, "
            + $"and {ratios.Count(ratio => ratio > Target)} are above {Target}.");
        return ratios.Max() <= Target ? 0 : 1;
    }
}
