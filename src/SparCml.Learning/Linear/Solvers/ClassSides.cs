namespace SparCml.Learning.Linear;

/// <summary>Works out the two sides of each weight vector that a model needs, with the weights of their classes.</summary>
internal static class ClassSides
{
    /// <returns>One for two classes, one for each of more, and a null for a regression.</returns>
    /// <exception cref="InvalidDataException">A weight is for a label that no row has.</exception>
    public static async Task<Sides?[]> FindAsync(
        Communicator world, DataShard shard, TrainingOptions options, CancellationToken cancellation)
    {
        double[] labels = [.. shard.Classes.Select(label => label.Value)];
        double[] weights = options.BalancesClasses
            ? await BalanceAsync(world, shard, labels, cancellation).ConfigureAwait(false)
            : [.. labels.Select(_ => 1.0)];
        foreach ((string label, double weight) in options.ClassWeights ?? new Dictionary<string, double>())
        {
            int place = Array.IndexOf(labels, Labels.Parse(label) ?? double.NaN);
            if (place < 0)
            {
                string known = string.Join(", ", shard.Classes.Take(10).Select(each => each.Text));
                throw new InvalidDataException($"There is a weight for the class '{label}', but the rows' labels are {known}.");
            }

            weights[place] *= weight;
        }

        return labels.Length switch
        {
            0 => [null],
            2 => [new Sides(labels[1], weights[1], NegativeWeight: weights[0])],
            _ => [.. labels.Select((label, place) => new Sides(label, weights[place], NegativeWeight: 1))],
        };
    }

    private static async Task<double[]> BalanceAsync(Communicator world, DataShard shard, double[] labels, CancellationToken cancellation)
    {
        Dictionary<double, int> mine = shard.Rows.CountBy(row => row.Label).ToDictionary();
        long[] counts = [.. labels.Select(label => (long)mine.GetValueOrDefault(label))];
        await world.AllReduceInPlaceAsync<long>(counts, cancellationToken: cancellation).ConfigureAwait(false);
        return [.. counts.Select(count => (double)shard.TotalRows / labels.Length / count)];
    }
}
