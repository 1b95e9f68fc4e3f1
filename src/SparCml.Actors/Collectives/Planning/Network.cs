namespace SparCml.Actors.Collectives;

/// <summary>The links of a group, within a machine and between machines. They are the same if it has only one kind.</summary>
/// <param name="Near">Between the ranks of one machine.</param>
/// <param name="Far">Between machines.</param>
/// <param name="Slowness">How many times as long as <see cref="WorkCosts"/> states the slowest rank's sums take.</param>
/// <param name="RanksPerCore">How many ranks share a core on the most crowded machine; at least 1.</param>
internal sealed record Network(LinkCosts Near, LinkCosts Far, double Slowness = 1, double RanksPerCore = 1)
{
    public Network(LinkCosts link)
        : this(link, link)
    {
    }

    /// <summary>Whether the links' costs are typical ones, which stand for work alone and which no timing would improve on.</summary>
    public bool IsTypical { get; init; }

    /// <summary>Whether every rank can read the regions of all the others of its host.</summary>
    public bool SharesMemory { get; init; }

    /// <summary>A link's costs on the scale of <see cref="WorkCosts"/>, which is enough for any choice between work and traffic.</summary>
    public LinkCosts Relative(bool isNear) => (isNear ? Near : Far) / Slowness;

    public Network AtMost(Network other) =>
        this with { Near = Near.AtMost(other.Near), Far = Far.AtMost(other.Far), Slowness = Math.Min(Slowness, other.Slowness) };

    /// <summary>The same, given that bytes have been seen to cross the far link so fast.</summary>
    public Network SeenAsFastAs(double secondsPerByte)
    {
        if (IsTypical || secondsPerByte >= Far.SecondsPerByte)
            return this;
        LinkCosts far = Far with { SecondsPerByte = secondsPerByte, WorkPerByte = Math.Min(Far.WorkPerByte, secondsPerByte) };
        return this with { Far = far, Near = Near == Far ? far : Near };
    }

    /// <summary>Pacing stands for a link of each rank's own, so paced ranks share no results.</summary>
    public Network PacedTo(double? bitsPerSecond) => bitsPerSecond is null
        ? this
        : this with { Near = Near.PacedTo(bitsPerSecond), Far = Far.PacedTo(bitsPerSecond), SharesMemory = false };

    public override string ToString() =>
        (Near == Far ? $"{Near}" : $"{Near} within a machine, {Far} between machines")
        + (IsTypical ? ", as is typical" : $"; sums at {1 / Slowness:0.00}x the nominal speed")
        + (RanksPerCore > 1 ? $"; {RanksPerCore:0.#} ranks share a core" : "");
}
