using System.Diagnostics;
using System.Runtime.InteropServices;

namespace SparCml.Actors.Transports;

/// <summary>The monotonic clock, in seconds.</summary>
internal static partial class Clock
{
    public static double Seconds => (double)Stopwatch.GetTimestamp() / Stopwatch.Frequency;

    /// <summary>Sleeps for less than a millisecond, which .NET cannot. It may return early, and off Linux it only yields.</summary>
    public static void Nap(double seconds)
    {
        if (OperatingSystem.IsLinux())
            _ = SleepMicroseconds((uint)(seconds * 1e6));
        else
            Thread.Yield();
    }

    [LibraryImport("libc", EntryPoint = "usleep")]
    private static partial int SleepMicroseconds(uint microseconds);
}
