using System.Diagnostics;
using System.Runtime.InteropServices;

namespace SparCml.Actors;

/// <summary>What <c>ulimit -v</c>, which schedulers set, leaves of this process's addresses.</summary>
/// <remarks>The runtime reserves most of such a limit as it starts, and aborts if it later finds none for a thread or for code.</remarks>
internal static partial class AddressSpace
{
    private const int AddressSpaceResource = 9;
    private const int ArenaMaxParameter = -8;

    /// <summary>Null if there is no limit.</summary>
    public static long? FreeBytes
    {
        get
        {
            if (!OperatingSystem.IsLinux() || GetLimit(AddressSpaceResource, out Limit limit) != 0 || limit.SoftBytes > long.MaxValue)
                return null;
            using var process = Process.GetCurrentProcess();
            return (long)limit.SoftBytes - process.VirtualMemorySize64;
        }
    }

    /// <summary>Under a limit, keeps glibc from reserving 64 MiB for each of the threads that a node is about to start.</summary>
    public static void Economize()
    {
        try
        {
            if (FreeBytes is not null)
                _ = SetMallocOption(ArenaMaxParameter, 2);
        }
        catch (EntryPointNotFoundException)
        {
            // Other C libraries have no such arenas.
        }
    }

    [LibraryImport("libc", EntryPoint = "getrlimit")]
    private static partial int GetLimit(int resource, out Limit limit);

    [LibraryImport("libc", EntryPoint = "mallopt")]
    private static partial int SetMallocOption(int parameter, int value);

    private readonly record struct Limit(ulong SoftBytes, ulong HardBytes);
}
