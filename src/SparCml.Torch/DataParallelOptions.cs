namespace SparCml.Torch;

/// <summary>The settings of <see cref="DataParallel"/>, the same on every rank.</summary>
public sealed record DataParallelOptions
{
    /// <summary>How gradients are averaged, but for those of a sparse embedding, which stay exact and sparse.</summary>
    public Gradients Gradients { get; init; } = Gradients.Dense;

    /// <summary>Another choice for a parameter, by its name; null leaves the usual one.</summary>
    public Func<string, Gradients?>? PerParameter { get; init; }

    /// <summary>Smaller parameters share a call, up to this many values. Larger ones are read in place.</summary>
    public int FusedValues { get; init; } = 1 << 18;

    /// <summary>
    /// Whether allreduces start during the backward pass. That takes layers that are run by <c>call</c>, or within a <c>Sequential</c>.
    /// </summary>
    public bool Overlap { get; init; } = true;

    /// <summary>Whether every step gives all ranks rank 0's buffers, such as batch norm's statistics.</summary>
    public bool BroadcastBuffers { get; init; } = true;
}
