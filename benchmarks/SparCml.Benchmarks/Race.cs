namespace SparCml.Benchmarks;

/// <summary>The times of SparCML and of a peer in one case, from one run.</summary>
/// <param name="Setup">What ran, such as a layout of hosts.</param>
/// <param name="Case">What it did, or over which link.</param>
/// <param name="Ours">SparCML's time.</param>
/// <param name="Theirs">The peer's, in the same unit.</param>
/// <param name="Target">The least <see cref="Ratio"/> that is aimed at.</param>
internal sealed record Race(string Setup, string Case, double Ours, double Theirs, double Target)
{
    public double Ratio => Theirs / Ours;

    public bool IsMet => Ratio >= Target;

    /// <summary>Prints the race as soon as it is known, since a series takes long.</summary>
    public Race Report(string peer, string unit)
    {
        Timing.Report($"{Setup}, {Case}: {Ours:g3} {unit}, {peer} {Theirs:g3} {unit}", Ratio, Target);
        return this;
    }
}
