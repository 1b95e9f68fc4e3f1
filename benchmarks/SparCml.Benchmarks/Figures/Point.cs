using SparCml.Cli;
using SparCml.Cli.Bench;

namespace SparCml.Benchmarks.Figures;

/// <summary>One row of the sweep: an algorithm's or a peer's time in one cell. A peer reports no quartiles and no fill-in.</summary>
/// <param name="Figure">What the cell varies: <c>ranks</c> or <c>density</c>.</param>
/// <param name="Source">How it ran: <c>real</c>, <c>simulated</c>, or <c>peer</c>, which is real too.</param>
/// <param name="Name">The algorithm or the peer.</param>
/// <param name="Ranks">P.</param>
/// <param name="Density">The share of the dimension that a rank holds.</param>
/// <param name="Median">In milliseconds, as are the quartiles.</param>
internal sealed record Point(string Figure, string Source, string Name, int Ranks, double Density, double Median)
{
    public const string Heading = "figure,source,name,ranks,density,p25_ms,median_ms,p75_ms,fill_in";

    public double? Lower { get; init; }

    public double? Upper { get; init; }

    public double? FillIn { get; init; }

    /// <summary>Pools the rounds of one algorithm on several inputs.</summary>
    public static Point Of(string figure, string source, Workload workload, IReadOnlyList<Measurement> inputs)
    {
        if (inputs.Any(input => !input.Verified))
            throw new InvalidOperationException($"{inputs[0].Algorithm} gave a wrong sum on {workload}.");
        Measurement all = inputs[0] with { RoundSeconds = [.. inputs.SelectMany(input => input.RoundSeconds)] };
        return new Point(figure, source, Flags.NameOf(all.Algorithm), workload.Ranks, workload.Density, all.MedianMilliseconds)
        {
            Lower = all.Quantile(0.25),
            Upper = all.Quantile(0.75),
            FillIn = inputs.Average(input => input.ResultEntries) / workload.Dimension,
        };
    }

    public string ToCsv() => $"{Figure},{Source},{Name},{Ranks},{Density},{Lower:g4},{Median:g4},{Upper:g4},{FillIn:g4}";
}
