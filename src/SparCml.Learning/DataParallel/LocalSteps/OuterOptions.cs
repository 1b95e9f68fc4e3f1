namespace SparCml.Learning;

/// <summary>How ranks that train alone for a block of steps then combine their changes. All ranks give the same.</summary>
/// <param name="InnerSteps">The steps of a block.</param>
public sealed record OuterOptions(int InnerSteps)
{
    /// <summary>What the averaged change is multiplied by.</summary>
    public float Rate { get; init; } = 1;

    /// <summary>Nesterov's momentum on the averaged change, from 0 to below 1.</summary>
    public float Momentum { get; init; }

    /// <summary>How the change is shrunk; null sends every value. The reduction is always the mean.</summary>
    public ErrorFeedbackOptions? Feedback { get; init; }

    /// <summary>What the residual of <see cref="Feedback"/> is multiplied by after each block, from 0 to 1.</summary>
    public float ResidualDecay { get; init; } = 1;

    /// <summary>
    /// The inner steps that run while the allreduce is in flight, up to <see cref="InnerSteps"/>. What they learn is kept on top of its
    /// result.
    /// </summary>
    public int OverlapSteps { get; init; }

    /// <summary>
    /// If set, a rank also ends its block when one more step would overrun this time, and each rank's change counts by its steps.
    /// </summary>
    internal TimeSpan? BlockTime { get; init; }

    /// <summary>DiLoCo (Douillard et al., 2023): the dense change, at a rate of 0.7 with a momentum of 0.9.</summary>
    public static OuterOptions DiLoCo(int innerSteps) => new(innerSteps) { Rate = 0.7f, Momentum = 0.9f };

    /// <summary>
    /// SparseLoCo (Sarfi et al., 2025): the top 64 of each 4,096 values at 2 bits. A residual that decays by 0.95 stands in for momentum.
    /// </summary>
    public static OuterOptions SparseLoCo(int innerSteps) => new(innerSteps)
    {
        ResidualDecay = 0.95f,
        Feedback = new ErrorFeedbackOptions(TopK.PerBucket(64, 4096))
        {
            Collective = new CollectiveOptions { Compression = Compression.Qsgd(bits: 2, bucketSize: 64) },
            FitsThreeLevels = true,
        },
    };

    /// <summary>Block-wise model update filtering (Chen and Huo, 2016), whose usual momentum is 1 − 1/P.</summary>
    public static OuterOptions Bmuf(int innerSteps, float momentum) => new(innerSteps) { Momentum = momentum };

    internal void Validate()
    {
        string? problem = this switch
        {
            { InnerSteps: < 1 } => $"A block has at least one inner step, not {InnerSteps}.",
            { Rate: not (> 0 and < float.PositiveInfinity) } => $"The outer rate is positive and finite, not {Rate}.",
            { Momentum: not (>= 0 and < 1) } => $"The outer momentum is from 0 to below 1, not {Momentum}.",
            { ResidualDecay: not (>= 0 and <= 1) } => $"The residual's decay is from 0 to 1, not {ResidualDecay}.",
            { Feedback.Momentum: not 0 } => "An outer step takes no momentum correction; give it a momentum of its own.",
            _ when BlockTime <= TimeSpan.Zero => $"A block's time is positive, not {BlockTime?.TotalSeconds} s.",
            { BlockTime: not null, OverlapSteps: not 0 } => "A block that ends by the clock takes no overlapping steps.",
            _ when OverlapSteps < 0 || OverlapSteps > InnerSteps => $"From 0 to {InnerSteps} steps can overlap, not {OverlapSteps}.",
            _ => null,
        };
        if (problem is not null)
            throw new ArgumentException(problem);
    }
}
