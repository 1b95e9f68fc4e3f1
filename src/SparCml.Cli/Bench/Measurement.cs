using System.Runtime.InteropServices;
using System.Text.Json.Nodes;

namespace SparCml.Cli.Bench;

/// <summary>One algorithm's figures. A round's time is its slowest rank's; bytes are the busiest rank's in one round.</summary>
internal sealed record Measurement(Algorithm Algorithm, Algorithm Chosen, double[] RoundSeconds)
{
    public required double InputEntries { get; init; }

    public required int ResultEntries { get; init; }

    public required long BytesSent { get; init; }

    public required long AllocatedBytes { get; init; }

    public required bool Verified { get; init; }

    public double MedianMilliseconds => Quantile(0.5);

    /// <summary>A hash of a result's bits, to compare among the ranks of any process.</summary>
    public static double Fingerprint(SparseVector<float> result)
    {
        ulong hash = 0;
        foreach (int word in result.Indices)
            hash = (hash + (uint)word + 1) * 0x9E3779B97F4A7C15;
        foreach (int word in MemoryMarshal.Cast<float, int>(result.Values))
            hash = (hash + (uint)word + 1) * 0x9E3779B97F4A7C15;
        return hash >> 12;
    }

    public double Quantile(double share) => 1e3 * RoundSeconds.Order().ElementAt((int)(share * RoundSeconds.Length));

    public JsonObject ToJson() => new()
    {
        ["algorithm"] = Flags.NameOf(Algorithm),
        ["chosen"] = Flags.NameOf(Chosen),
        ["median_ms"] = Math.Round(MedianMilliseconds, 5),
        ["p25_ms"] = Math.Round(Quantile(0.25), 5),
        ["p75_ms"] = Math.Round(Quantile(0.75), 5),
        ["rounds"] = RoundSeconds.Length,
        ["input_entries"] = (long)Math.Round(InputEntries),
        ["result_entries"] = ResultEntries,
        ["bytes_sent"] = BytesSent,
        ["allocated_bytes"] = AllocatedBytes,
        ["verified"] = Verified,
    };
}
