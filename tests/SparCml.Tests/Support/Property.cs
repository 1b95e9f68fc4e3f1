using CsCheck;
using SparCml.Kernels.Simd;

namespace SparCml.Tests.Support;

internal static class Property
{
    /// <summary>Every path that this processor can run.</summary>
    public static SimdLevel[] Levels { get; } = [.. Enum.GetValues<SimdLevel>().Where(level => level <= Cpu.Best)];

    /// <summary>Checks a property on the same cases in every run. CsCheck prints the seed of one that fails.</summary>
    public static void Holds<T>(this Gen<T> cases, Action<T> assert, int count = 200)
    {
        for (uint seed = 1; seed <= count; seed++)
            cases.Sample(assert, seed: new PCG(1, seed * 0x9E3779B97F4A7C15).ToString(), iter: 1, threads: 1);
    }

    /// <summary>Fails rather than hangs.</summary>
    public static Task<T> Soon<T>(this Task<T> task) => task.WaitAsync(TimeSpan.FromSeconds(120));

    public static Task Soon(this Task task) => task.WaitAsync(TimeSpan.FromSeconds(120));
}
