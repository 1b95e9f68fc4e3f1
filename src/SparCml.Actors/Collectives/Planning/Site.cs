namespace SparCml.Actors.Collectives;

/// <summary>What carries a rank's messages within its machine, from the cheapest to the one of which least is known.</summary>
internal enum Medium
{
    /// <summary>The rank reads the regions of all the others, if there are any.</summary>
    SharedMemory,
    LoopbackTcp,
    Other,
}

/// <summary>What a rank knows of its machine without timing anything.</summary>
/// <param name="Near">What it reaches the machine's other ranks by.</param>
/// <param name="RanksPerCore">1 if each rank has a core of its own.</param>
/// <param name="IsPaced">Whether <c>sparcml.link</c> limits what it sends.</param>
internal readonly record struct Site(Medium Near, double RanksPerCore, bool IsPaced = false);
