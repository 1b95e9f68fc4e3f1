using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace SparCml.Kernels.Memory;

/// <summary>Asks Linux to back a large buffer with 2 MB pages, which makes first touch and scattered writes cheaper.</summary>
internal static partial class HugePages
{
    private const nuint PageBytes = 2 << 20;
    private const int AdviseHugePage = 14;

    /// <summary>A zeroed array, on huge pages if it is large.</summary>
    public static T[] Array<T>(int length)
        where T : unmanaged
    {
        long lengthBytes = (long)length * Unsafe.SizeOf<T>();
        if (lengthBytes < 2 * (long)PageBytes)
            return new T[length];
        // The advice has to come before the first touch.
        T[] array = GC.AllocateUninitializedArray<T>(length, pinned: true);
        Request((nuint)Marshal.UnsafeAddrOfPinnedArrayElement(array, 0), lengthBytes);
        System.Array.Clear(array);
        return array;
    }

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
