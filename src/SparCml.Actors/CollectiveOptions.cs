namespace SparCml;

/// <summary>The settings of one call. All ranks give the same, apart from <see cref="Seed"/> and <see cref="Timeout"/>.</summary>
public sealed record CollectiveOptions
{
    internal static CollectiveOptions Default { get; } = new();

    /// <summary>How values are combined; the sum by default.</summary>
    public Reduction Reduction { get; init; } = Reduction.Sum;

    /// <summary>The allreduce algorithm. Other collectives have one algorithm each.</summary>
    /// <remarks>With any but <see cref="Algorithm.Auto"/>, a reduce or a reduce-scatter sums alike on every layout of hosts.</remarks>
    public Algorithm Algorithm { get; init; }

    /// <summary>How values are rounded for the wire; not at all by default.</summary>
    public Compression Compression { get; init; } = Compression.None;

    /// <summary>Codes indices as for a network, even on a link so fast that this costs a little time. The result is the same.</summary>
    public bool PrefersFewerBytes { get; init; }

    /// <summary>
    /// Lets an in-place allreduce or broadcast, a dense allgather or a send work in the caller's memory as it goes, which saves a pass.
    /// Leave the input alone until the task ends. If the call fails, some of the output may have been written. Ranks may differ in this.
    /// </summary>
    public bool AllowsPartialWrites { get; init; }

    /// <summary>Seeds QSGD. Without it, each call draws new numbers from its place in the order of calls, so a run still repeats.</summary>
    public long? Seed { get; init; }

    /// <summary>Matches this call with the other ranks' calls of the same name, whatever order they issue different names in.</summary>
    /// <remarks>Reuse names from step to step: a rank remembers each, and refuses more than 65,536 different ones.</remarks>
    public string? Name { get; init; }

    /// <summary>How long the call may go without progress; <c>sparcml.call-timeout</c> by default.</summary>
    public TimeSpan? Timeout { get; init; }

    /// <summary>Checks that these options suit values of a type, as each call does before it starts.</summary>
    /// <exception cref="ArgumentException">They do not; the message says why.</exception>
    public void Validate<T>()
    {
        ArgumentNullException.ThrowIfNull(Reduction);
        ArgumentNullException.ThrowIfNull(Compression);
        Reduction.Check<T>();
        Compression.Check<T>();
        if (Algorithm is < Algorithm.Auto or > Algorithm.HostSum)
            throw new ArgumentException($"{Algorithm} is no algorithm.");
        if (Timeout <= TimeSpan.Zero && Timeout != System.Threading.Timeout.InfiniteTimeSpan)
            throw new ArgumentException($"A timeout is positive or infinite, not {Timeout}.");
        if (Compression.Shape.IsQuantized && Reduction != Reduction.Sum && Reduction != Reduction.Mean)
            throw new ArgumentException($"QSGD is unbiased only for the sum and the mean, not for {Reduction}.");
    }
}
