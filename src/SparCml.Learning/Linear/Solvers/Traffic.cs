namespace SparCml.Learning.Linear;

/// <summary>The time that a training's collectives took, and how full their results were.</summary>
internal sealed class Traffic
{
    public double Seconds { get; set; }

    public long Steps { get; set; }

    public long ResultEntries { get; set; }
}
