using System.Runtime.InteropServices;

namespace SparCml.Actors.Ranks;

/// <summary>A rank's share of the cores that its process may use, which keeps the ranks of a machine out of each other's way.</summary>
/// <remarks>
/// Linux tends to wake a thread on the core of the one that woke it, and may leave the two there while another core is idle. Binding
/// would cure that, but every thread that the caller's code starts would inherit it.
/// </remarks>
internal sealed partial class CoreShare
{
    private const int MaskBytes = 128;

    private readonly byte[]? _share;

    public CoreShare(int placeOnMachine, int ranksOnMachine)
    {
        HasOwnCore = ranksOnMachine <= Environment.ProcessorCount;
        byte[] allowed = new byte[MaskBytes];
        if (ranksOnMachine == 1 || !HasOwnCore || !OperatingSystem.IsLinux() || GetAffinity(0, MaskBytes, allowed) != 0)
            return;
        int[] cores = [.. Enumerable.Range(0, 8 * MaskBytes).Where(core => Has(allowed, core))];
        _share = new byte[MaskBytes];
        foreach (int core in cores.Where((_, index) => index * ranksOnMachine / cores.Length == placeOnMachine))
            _share[core / 8] |= (byte)(1 << (core % 8));
    }

    public bool HasOwnCore { get; }

    /// <summary>Moves this thread into the share if it is outside, and leaves it free to move on.</summary>
    public void Enter()
    {
        if (_share is null || Has(_share, CurrentCore()))
            return;
        Span<byte> allowed = stackalloc byte[MaskBytes];
        if (GetAffinity(0, MaskBytes, allowed) == 0 && SetAffinity(0, MaskBytes, _share) == 0)
            _ = SetAffinity(0, MaskBytes, allowed);
    }

    private static bool Has(byte[] mask, int core) => (uint)core < 8 * MaskBytes && (mask[core / 8] & (1 << (core % 8))) != 0;

    [LibraryImport("libc", EntryPoint = "sched_getcpu")]
    private static partial int CurrentCore();

    [LibraryImport("libc", EntryPoint = "sched_getaffinity")]
    private static partial int GetAffinity(int thread, nuint maskBytes, Span<byte> mask);

    [LibraryImport("libc", EntryPoint = "sched_setaffinity")]
    private static partial int SetAffinity(int thread, nuint maskBytes, ReadOnlySpan<byte> mask);
}
