using System.Diagnostics;

namespace SparCml.Actors.Transports;

/// <summary>The monotonic clock, in seconds.</summary>
internal static class Clock
{
    public static double Seconds => (double)Stopwatch.GetTimestamp() / Stopwatch.Frequency;
}
