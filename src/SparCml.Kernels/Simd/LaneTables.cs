using System.Runtime.InteropServices;

namespace SparCml.Kernels.Simd;

/// <summary>For each mask of eight bits, the eight lane numbers with which AVX2 imitates compress and expand.</summary>
internal static unsafe class LaneTables
{
    public static readonly byte* Compress = Build(expand: false);
    public static readonly byte* Expand = Build(expand: true);

    private static byte* Build(bool expand)
    {
        byte* table = (byte*)NativeMemory.AllocZeroed(256 * 8);
        for (int mask = 0; mask < 256; mask++)
        {
            for (int lane = 0, packed = 0; lane < 8; lane++)
            {
                if ((mask >> lane & 1) == 0)
                    continue;
                table[(mask * 8) + (expand ? lane : packed)] = (byte)(expand ? packed : lane);
                packed++;
            }
        }

        return table;
    }
}
