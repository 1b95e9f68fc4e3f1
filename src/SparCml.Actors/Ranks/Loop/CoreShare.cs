using System.Runtime.InteropServices;

namespace SparCml.Actors.Ranks;

/// <summary>A rank's share of the cores that its process may use, which keeps the ranks of a machine out of each other's way.</summary>
/// <remarks>
/// Linux tends to wake a thread on the core of the one that woke it, and may leave the two there while another core is idle. Binding
/// would cure that, but every thread that the caller's code starts would inherit it.
/// </remarks>
internal sealed partial class CoreShare
{
    private const int MaskBytes = ProcessorAllowance.MaskBytes;

    private readonly byte[]? _share;

    /// <param name="onMachine">What each rank of this machine may use.</param>
    /// <param name="place">This rank's place among them.</param>
    /// <param name="cores">The cores that it may run on; none if that is not known.</param>
    /// <param name="processors">How many it may keep busy, which under a quota is fewer.</param>
    public CoreShare(IReadOnlyList<ProcessorAllowance> onMachine, int place, int[] cores, int processors)
    {
        // A launcher that binds its ranks has shared the cores out already, and a container's quota is its own.
        ProcessorAllowance own = onMachine[place];
        int ranksOnCores = onMachine.Count(other => other.Cores == own.Cores);
        int ranksOnQuota = onMachine.Count(other => other.Quota == own.Quota);
        double coresEach = (double)(cores.Length > 0 ? cores.Length : processors) / ranksOnCores;
        if (processors < cores.Length)
            coresEach = Math.Min(coresEach, (double)processors / ranksOnQuota);
        Count = (int)coresEach;
        RanksPerCore = Math.Max(1, 1 / coresEach);
        // Under a quota alone, the system has idle cores to choose from.
        bool isCrowdedByQuota = Count == 0 && ranksOnCores <= cores.Length;
        if (ranksOnCores == 1 || cores.Length == 0 || isCrowdedByQuota)
            return;

        int placeOnCores = onMachine.Take(place).Count(other => other.Cores == own.Cores);
        _share = new byte[MaskBytes];
        foreach (int core in cores.Where((_, index) => IsInShare(index)))
            _share[core / 8] |= (byte)(1 << (core % 8));

        // Ranks that outnumber the cores take them in turn. The first ranks own the slices of a sum, and so work side by side.
        bool IsInShare(int core) =>
            ranksOnCores > cores.Length ? core == placeOnCores % cores.Length : core * ranksOnCores / cores.Length == placeOnCores;
    }

    /// <summary>The cores that the rank has to itself; 0 if the machine has more ranks than cores.</summary>
    public int Count { get; }

    /// <summary>At least 1.</summary>
    public double RanksPerCore { get; }

    /// <summary>Moves this thread into the share if it is outside, and leaves it free to move on.</summary>
    public void Enter()
    {
        if (_share is null || ProcessorAllowance.Has(_share, CurrentCore()))
            return;
        Span<byte> allowed = stackalloc byte[MaskBytes];
        if (ProcessorAllowance.GetAffinity(0, MaskBytes, allowed) == 0 && SetAffinity(0, MaskBytes, _share) == 0)
            _ = SetAffinity(0, MaskBytes, allowed);
    }

    [LibraryImport("libc", EntryPoint = "sched_getcpu")]
    private static partial int CurrentCore();

    [LibraryImport("libc", EntryPoint = "sched_setaffinity")]
    private static partial int SetAffinity(int thread, nuint maskBytes, ReadOnlySpan<byte> mask);
}
