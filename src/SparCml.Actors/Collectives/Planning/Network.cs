namespace SparCml.Actors.Collectives;

/// <summary>The links of a group, within a machine and between machines. They are the same if it has only one kind.</summary>
/// <param name="Near">Between the ranks of one machine.</param>
/// <param name="Far">Between machines.</param>
/// <param name="Slowness">How many times as long as <see cref="WorkCosts"/> states the slowest rank's sums take.</param>
internal sealed record Network(LinkCosts Near, LinkCosts Far, double Slowness = 1)
{
    public Network(LinkCosts link)
        : this(link, link)
    {
    }

    /// <summary>A link's costs on the scale of <see cref="WorkCosts"/>, which is enough for any choice between work and traffic.</summary>
    public LinkCosts Relative(bool isNear) => (isNear ? Near : Far) / Slowness;

    public Network AtMost(Network other) => new(Near.AtMost(other.Near), Far.AtMost(other.Far), Math.Min(Slowness, other.Slowness));

    public Network PacedTo(double? bitsPerSecond) => this with { Near = Near.PacedTo(bitsPerSecond), Far = Far.PacedTo(bitsPerSecond) };

    public override string ToString() =>
        (Near == Far ? $"{Near}" : $"{Near} within a machine, {Far} between machines")
        + $"; sums at {1 / Slowness:0.00}x the nominal speed";
}
