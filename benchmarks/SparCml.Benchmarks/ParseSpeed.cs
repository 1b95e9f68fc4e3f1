using System.Diagnostics;
using SparCml.Learning.Linear;

namespace SparCml.Benchmarks;

/// <summary>Reads and parses a whole file on one thread, into fresh memory, as a rank does.</summary>
internal static class ParseSpeed
{
    public static void Run(string path)
    {
        var kept = new List<List<Piece>>();
        double[] speeds = new double[5];
        for (int run = 0; run < speeds.Length; run++)
        {
            var clock = Stopwatch.StartNew();
            kept.Add(new ShardReader(0, 1, 1, () => new LibSvmParser(addsBias: false, keepsSpellings: true)).Read([path], default));
            speeds[run] = new FileInfo(path).Length / 1e6 / clock.Elapsed.TotalSeconds;
        }

        Console.WriteLine(
            $"{kept[0].Sum(piece => piece.Rows.Count)} rows: median {Timing.Median(speeds):0} MB/s "
            + $"({string.Join(", ", speeds.Select(speed => $"{speed:0}"))})");
    }
}
