using System.Globalization;

namespace SparCml.Cli.Bench;

/// <summary>Finds out whether other programs are using the machine, which would make a benchmark's times meaningless.</summary>
internal static class MachineLoad
{
    private const string CountersPath = "/proc/stat";
    private const int SampleMilliseconds = 200;
    private const double BusyShareOfCores = 0.25;

    /// <summary>Call it before the ranks start, since it cannot tell their work from that of others.</summary>
    public static void WarnIfBusy()
    {
        if (!File.Exists(CountersPath))
            return;
        string before = File.ReadLines(CountersPath).First();
        Thread.Sleep(SampleMilliseconds);
        double share = BusyShare(before, File.ReadLines(CountersPath).First());
        if (share > BusyShareOfCores)
            Output.Note($"Other programs are using {100 * share:0}% of this machine's processors, so these times will be too long.");
    }

    /// <summary>Takes the line of Linux's counters for all cores, at two times.</summary>
    public static double BusyShare(string before, string after)
    {
        // The columns are user, nice, system, idle, waiting for disk, two kinds of interrupt, and time taken by other virtual machines.
        long[] ticks = [.. Ticks(after).Zip(Ticks(before), (later, earlier) => later - earlier)];
        long idleTicks = ticks[3] + ticks[4];
        return ticks.Sum() == 0 ? 0 : 1 - ((double)idleTicks / ticks.Sum());

        static IEnumerable<long> Ticks(string line) =>
            line.Split(' ', StringSplitOptions.RemoveEmptyEntries).Skip(1).Take(8)
                .Select(field => long.Parse(field, CultureInfo.InvariantCulture));
    }
}
