using ScottPlot;
using ScottPlot.Plottables;
using ScottPlot.TickGenerators;

namespace SparCml.Benchmarks.Figures;

/// <summary>Draws the manual's charts.</summary>
internal static class Pictures
{
    private static readonly Func<double, string> s_percent = share => $"{100 * share:g3}%";

    /// <summary>A sweep, on logarithmic axes. A line joins medians, and a bar spans the quartiles.</summary>
    public static void Draw(List<Point> points, string folder)
    {
        List<Point> byDensity = points.FindAll(point => point.Figure == "density");
        List<Point> byRanks = points.FindAll(point => point.Figure == "ranks");
        string density = $"2 real processes, loopback TCP, N = 2^{Math.Log2(Sweep.DensityDimension)}, generated input";
        string ranks = $"N = 2^{Math.Log2(Sweep.RanksDimension)} at {s_percent(Sweep.Density)}, generated input";
        Times(byDensity.FindAll(point => point.Source != "peer"), density, Path.Combine(folder, "density.png"));
        Times(byRanks, $"{ranks}, 1 Gbit\nsolid: real processes on a paced link; dotted: simulated", Path.Combine(folder, "ranks.png"));
        if (byDensity.Exists(point => point.Source == "peer"))
        {
            IEnumerable<Point> ours = byDensity.Where(point => point.Name == "auto").Select(point => point with { Name = "SparCML" });
            Times([.. ours, .. byDensity.Where(point => point.Source == "peer")], density, Path.Combine(folder, "peers.png"));
        }

        FillIn(byRanks.FindAll(point => point.Name == "auto"), ranks, Path.Combine(folder, "fill-in.png"));
    }

    /// <summary>A group of bars for each setup, with one for each of the cases. A line marks the peer.</summary>
    public static void Ratios(List<Race> races, (string Case, string Legend)[] cases, string title, string path)
    {
        using var plot = new Plot();
        string[] setups = [.. races.Select(race => race.Setup).Distinct()];
        double barWidth = 1.0 / (cases.Length + 1);
        foreach ((int index, (string name, string legend)) in cases.Index())
        {
            double offset = (index - ((cases.Length - 1) / 2.0)) * barWidth;
            List<Bar> bars = races.FindAll(race => race.Case == name).ConvertAll(race => new Bar
            {
                Position = Array.IndexOf(setups, race.Setup) + offset,
                Value = race.Ratio,
                Size = barWidth,
                FillColor = plot.Add.Palette.GetColor(index),
                Label = $"{race.Ratio:0.0}",
            });
            plot.Add.Bars(bars).LegendText = legend;
        }

        plot.Add.HorizontalLine(1, width: 1, Colors.Black, LinePattern.Dashed);
        plot.Axes.Bottom.TickGenerator = new NumericManual([.. setups.Select((setup, place) => new Tick(place, setup))]);
        plot.Axes.Left.Label.Text = "times as fast";
        plot.Axes.Margins(bottom: 0);
        plot.HideGrid();
        Save(plot, title, path, widthPixels: 1100);
    }

    private static void Times(List<Point> points, string title, string path)
    {
        bool byRanks = points[0].Figure == "ranks";
        Func<Point, double> x = point => byRanks ? point.Ranks : point.Density;
        using var plot = new Plot();
        foreach ((int index, IGrouping<string, Point> name) in points.GroupBy(point => point.Name).Index().Reverse())
        {
            Color color = plot.Add.Palette.GetColor(index);
            foreach ((int part, IGrouping<string, Point> series) in name.GroupBy(point => point.Source).Index())
            {
                Scatter line = Line(plot, series.Select(point => (x(point), point.Median)), part == 0 ? name.Key : "", color);
                line.LinePattern = series.Key == "simulated" ? LinePattern.Dotted : LinePattern.Solid;
                line.LineWidth = index == 0 ? 4 : 2;
            }

            foreach (Point point in name.Where(point => point.Lower is not null))
                Line(plot, [(x(point), point.Lower!.Value), (x(point), point.Upper!.Value)], "", color)
                    .MarkerShape = MarkerShape.HorizontalBar;
        }

        Label(plot.Axes.Bottom, byRanks ? "ranks" : "non-zeros on each rank", points.Select(x), byRanks ? value => $"{value}" : s_percent);
        Label(plot.Axes.Left, "one allreduce, ms (lower is faster)",
            Enumerable.Range(-3, 8).Select(power => Math.Pow(10, power)), value => $"{value}");
        Save(plot, title, path);
    }

    private static void FillIn(List<Point> points, string title, string path)
    {
        using var plot = new Plot();
        int[] ranks = [.. points.Select(point => point.Ranks).Distinct()];
        Line(plot, ranks.Select(count => ((double)count, 1 - Math.Pow(1 - Sweep.Density, count))), "1 − (1 − d)^P", Colors.Gray)
            .MarkerSize = 0;
        foreach ((int index, IGrouping<string, Point> series) in points.GroupBy(point => point.Source).Index().Reverse())
        {
            Scatter marks = Line(
                plot, series.Select(point => ((double)point.Ranks, point.FillIn!.Value)), series.Key, plot.Add.Palette.GetColor(index));
            (marks.LineWidth, marks.MarkerSize) = (0, 7 + (6 * index));
        }

        Label(plot.Axes.Bottom, "ranks", ranks.Select(count => (double)count), value => $"{value}");
        Label(plot.Axes.Left, "non-zeros in the sum", [0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1], s_percent);
        Save(plot, title, path);
    }

    private static Scatter Line(Plot plot, IEnumerable<(double X, double Y)> points, string legend, Color color)
    {
        Scatter line = plot.Add.Scatter(points.Select(point => new Coordinates(Math.Log10(point.X), Math.Log10(point.Y))).ToArray(), color);
        (line.LegendText, line.MarkerSize) = (legend, 6);
        return line;
    }

    private static void Label(IAxis axis, string text, IEnumerable<double> ticks, Func<double, string> format)
    {
        axis.Label.Text = text;
        axis.TickGenerator = new NumericManual([.. ticks.Distinct().Select(value => new Tick(Math.Log10(value), format(value)))]);
    }

    private static void Save(Plot plot, string title, string path, int widthPixels = 860)
    {
        plot.Title(title, size: 14);
        plot.ShowLegend(Edge.Right);
        plot.SavePng(path, widthPixels, 480);
    }
}
