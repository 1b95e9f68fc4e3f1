using System.Runtime.InteropServices;

namespace SparCml.Kernels.Memory;

/// <summary>Asks Linux to back a large buffer with 2 MB pages, which makes first touch and scattered writes cheaper.</summary>
internal static partial class HugePages
{
    private const nuint PageBytes = 2 << 20;
    private const int AdviseHugePage = 14;

    public static void Request(nuint address, long lengthBytes)
    {
        nuint first = (address + PageBytes - 1) & ~(PageBytes - 1);
        nuint end = (address + (nuint)lengthBytes) & ~(PageBytes - 1);
        // Only advice: a kernel that declines leaves ordinary pages.
        if (OperatingSystem.IsLinux() && first < end)
            _ = Advise(first, end - first, AdviseHugePage);
    }

    [LibraryImport("libc", EntryPoint = "madvise")]
    private static partial int Advise(nuint address, nuint length, int advice);
}
