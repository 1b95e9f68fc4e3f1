using System.Runtime.Intrinsics;
using System.Runtime.Intrinsics.X86;

namespace SparCml.Kernels.Simd;

/// <summary>Which path a kernel takes. Every path gives the same bits.</summary>
internal enum SimdLevel
{
    Scalar,
    Vector128,
    Avx2,
    Avx512,
}

/// <summary>What this processor runs.</summary>
internal static class Cpu
{
    public static SimdLevel Best =>
        Avx512BW.IsSupported && Avx512DQ.IsSupported ? SimdLevel.Avx512
        : Avx2.IsSupported ? SimdLevel.Avx2
        : Vector128.IsHardwareAccelerated ? SimdLevel.Vector128
        : SimdLevel.Scalar;

    /// <summary>Runs a kernel on the widest lanes that <paramref name="level"/> allows, then on single lanes for what is left.</summary>
    public static void Run<TKernel>(ref TKernel kernel, SimdLevel level)
        where TKernel : IKernel, allows ref struct
    {
        if (level == SimdLevel.Avx512)
            kernel.Advance<Lanes512>();
        else if (level == SimdLevel.Avx2)
            kernel.Advance<Lanes256>();
        else if (level == SimdLevel.Vector128)
            kernel.Advance<Lanes128>();
        kernel.Advance<Lane>();
    }
}

/// <summary>A loop that is written once for every lane width.</summary>
internal interface IKernel
{
    /// <summary>Goes on from where it stopped, for as long as whole vectors of <typeparamref name="TLanes"/> remain.</summary>
    void Advance<TLanes>()
        where TLanes : struct, ILanes<TLanes>;
}
