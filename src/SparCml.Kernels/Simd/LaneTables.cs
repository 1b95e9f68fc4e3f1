using System.Diagnostics.CodeAnalysis;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace SparCml.Kernels.Simd;

/// <summary>For each mask, the shuffle that imitates compress or expand on a processor that has neither.</summary>
internal static unsafe class LaneTables
{
    /// <summary>Eight lane numbers for each mask of eight bits.</summary>
    public static readonly byte* Compress = Build(lanes: 8, numbersPerLane: 1, expand: false);

    /// <inheritdoc cref="Compress"/>
    public static readonly byte* Expand = Build(lanes: 8, numbersPerLane: 1, expand: true);

    /// <summary>Sixteen byte numbers for each mask of four bits.</summary>
    public static readonly byte* CompressFour = Build(lanes: 4, numbersPerLane: sizeof(int), expand: false);

    /// <inheritdoc cref="CompressFour"/>
    public static readonly byte* ExpandFour = Build(lanes: 4, numbersPerLane: sizeof(int), expand: true);

    /// <remarks>
    /// A kernel is compiled only once. If the tables did not exist by then, its loop would check for them in every round, and keep its
    /// vectors on the stack for the call that builds them.
    /// </remarks>
    [ModuleInitializer]
    [SuppressMessage("Usage", "CA2255", Justification = "It has to run before any kernel is compiled, and touches nothing else.")]
    internal static void BuildBeforeAnyKernel() => RuntimeHelpers.RunClassConstructor(typeof(LaneTables).TypeHandle);

    private static byte* Build(int lanes, int numbersPerLane, bool expand)
    {
        byte* table = (byte*)NativeMemory.AllocZeroed((nuint)((lanes * numbersPerLane) << lanes));
        for (int mask = 0; mask < 1 << lanes; mask++)
        {
            for (int lane = 0, packed = 0; lane < lanes; lane++)
            {
                if ((mask >> lane & 1) == 0)
                    continue;
                (int from, int to) = expand ? (packed, lane) : (lane, packed);
                for (int number = 0; number < numbersPerLane; number++)
                    table[(((mask * lanes) + to) * numbersPerLane) + number] = (byte)((from * numbersPerLane) + number);
                packed++;
            }
        }

        return table;
    }
}
