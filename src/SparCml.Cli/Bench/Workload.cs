namespace SparCml.Cli.Bench;

internal enum Pattern
{
    /// <summary>Each rank holds each coordinate with the same probability, independently.</summary>
    Uniform,

    Identical,

    Disjoint,

    /// <summary>Nine tenths of the entries lie in the first twentieth of the dimension.</summary>
    Skewed,
}

/// <summary>The benchmark's generated input, which any rank can generate again for any other.</summary>
internal sealed record Workload(int Ranks, int Dimension, double Density, Pattern Pattern, int Seed = 0)
{
    public const float LargestValue = 1.5f;

    public IEnumerable<(int Index, float Value)> Entries(int rank)
    {
        var values = new Random((Seed * 10_007) + (2 * rank) + 1);
        return Indices(rank).Select(index => (index, values.NextSingle() + (LargestValue - 1)));
    }

    /// <summary>At full density the input is a dense vector, as a user's would be.</summary>
    public SparseVector<float> Input(int rank)
    {
        var (indices, values) = (new List<int>(), new List<float>());
        foreach ((int index, float value) in Entries(rank))
        {
            indices.Add(index);
            values.Add(value);
        }

        return indices.Count == Dimension
            ? SparseVector.CreateDense<float>([.. values])
            : SparseVector.Create<float>(Dimension, [.. indices], [.. values]);
    }

    private static IEnumerable<int> Draw(Random random, long start, long end, double probability)
    {
        for (double at = start - 1; probability > 0 && (at += 1 + Skip()) < end;)
            yield return (int)at;

        double Skip() => probability >= 1 ? 0 : Math.Floor(Math.Log(1 - random.NextDouble()) / double.LogP1(-Math.Max(probability, 1e-15)));
    }

    private IEnumerable<int> Indices(int rank)
    {
        var random = new Random((Seed * 10_007) + (Pattern == Pattern.Identical ? 0 : 2 * rank));
        if (Pattern == Pattern.Disjoint)
            return Draw(random, 0, ((long)Dimension - rank + Ranks - 1) / Ranks, Density * Ranks).Select(slot => (slot * Ranks) + rank);
        if (Pattern != Pattern.Skewed)
            return Draw(random, 0, Dimension, Density);
        double crowded = Math.Min(1, 18 * Density);
        return Draw(random, 0, Dimension / 20, crowded).Concat(Draw(random, Dimension / 20, Dimension, (Density - (crowded / 20)) / 0.95));
    }
}
