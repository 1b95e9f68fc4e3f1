namespace SparCml.Learning;

/// <summary>How <see cref="ErrorFeedback"/> shrinks a gradient.</summary>
/// <param name="Selection">Which values are sent in each step.</param>
public sealed record ErrorFeedbackOptions(TopK Selection)
{
    /// <summary>
    /// The allreduce's settings. Its compression rounds the selected values, and the rounding error stays in the residual.
    /// </summary>
    public CollectiveOptions Collective { get; init; } = new();

    /// <summary>
    /// Whether the result keeps only as many entries as one rank selects, so that traffic does not grow with the rank count.
    /// </summary>
    public bool GlobalTopK { get; init; }

    /// <summary>
    /// Momentum correction (Lin et al., 2018): above 0, velocities accumulate in place of gradients. Give the optimizer no momentum of its
    /// own.
    /// </summary>
    public float Momentum { get; init; }

    /// <summary>
    /// The steps over which the share of values sent falls, geometrically, from a quarter to that of <see cref="Selection"/>.
    /// </summary>
    public int WarmUpSteps { get; init; }

    /// <summary>At 2 bits, whether the levels are fitted to the values, in place of QSGD's random rounding.</summary>
    internal bool FitsThreeLevels { get; init; }
}
