namespace SparCml.Actors.Collectives;

/// <summary>What it costs to reach another rank: the paper's α and β, and the processor time that a message takes at each end.</summary>
/// <remarks>Within a machine the processors are the link, so there a byte's time is also work, which no summing overlaps.</remarks>
internal readonly record struct LinkCosts(double LatencySeconds, double SecondsPerByte, double MessageSeconds, double WorkPerByte = 0)
{
    /// <summary>Ranks of one process, which hand each other references.</summary>
    public static LinkCosts InProcess => new(20e-6, 0, 1e-6);

    /// <summary>Typical of a processor that sums as fast as <see cref="WorkCosts"/> states.</summary>
    public static LinkCosts SharedMemory => new(1e-6, 0.045e-9, 3e-6, 0.15e-9);

    /// <inheritdoc cref="SharedMemory"/>
    public static LinkCosts LoopbackTcp => new(2e-6, 0.25e-9, 7e-6, 0.35e-9);

    /// <summary>Whether its latency is more than any link within a building has.</summary>
    public bool IsLong => LatencySeconds > 0.25e-3;

    public static LinkCosts operator /(LinkCosts link, double divisor) =>
        new(link.LatencySeconds / divisor, link.SecondsPerByte / divisor, link.MessageSeconds / divisor, link.WorkPerByte / divisor);

    public LinkCosts AtMost(LinkCosts other) => new(
        Math.Min(LatencySeconds, other.LatencySeconds), Math.Min(SecondsPerByte, other.SecondsPerByte),
        Math.Min(MessageSeconds, other.MessageSeconds), Math.Min(WorkPerByte, other.WorkPerByte));

    /// <summary>The same link, with the sender limited to a rate. No limit if null.</summary>
    public LinkCosts PacedTo(double? bitsPerSecond) =>
        bitsPerSecond is { } rate ? this with { SecondsPerByte = Math.Max(SecondsPerByte, 8 / rate) } : this;

    public override string ToString() => $"{1e6 * LatencySeconds:0.0} us a message and {1e9 * SecondsPerByte:0.000} ns a byte";
}
