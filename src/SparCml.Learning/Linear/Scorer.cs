using System.Runtime.InteropServices;

namespace SparCml.Learning.Linear;

/// <summary>Gathers a model's margins and the true labels into a <see cref="ModelScore"/>.</summary>
internal sealed class Scorer(Loss loss, double[] classes)
{
    // The sums are in one array, so that ranks add them up in one call. After these come three counts for each class.
    private const int RowsAt = 0;
    private const int KnownRowsAt = 1;
    private const int LossAt = 2;
    private const int ClassesAt = 3;

    private readonly double[] _sums = new double[ClassesAt + (3 * classes.Length)];
    private readonly Dictionary<double, int> _places = classes.Index().ToDictionary(label => label.Item, label => label.Index);

    // With two classes, the margins of each one's rows.
    private readonly List<float>[] _margins = [[], []];

    private Span<double> Called => _sums.AsSpan(ClassesAt, classes.Length);

    private Span<double> Actual => _sums.AsSpan(ClassesAt + classes.Length, classes.Length);

    private Span<double> Right => _sums.AsSpan(ClassesAt + (2 * classes.Length), classes.Length);

    public void Add(double[] margins, double label)
    {
        _sums[RowsAt]++;
        if (loss == Loss.Squared)
        {
            _sums[LossAt] += Math.Pow(margins[0] - label, 2);
            return;
        }

        int called = LinearModel.Classify(margins);
        Called[called]++;
        if (!_places.TryGetValue(label, out int actual))
            return;
        _sums[KnownRowsAt]++;
        Actual[actual]++;
        Right[actual] += called == actual ? 1 : 0;
        if (classes.Length == 2)
            _margins[actual].Add((float)margins[0]);
        if (loss == Loss.Logistic)
            _sums[LossAt] += LogLoss(margins, actual);
    }

    /// <summary>Every rank calls it, and gets the score of all ranks' rows.</summary>
    public async Task<ModelScore> FinishAsync(Communicator world, CancellationToken cancellation)
    {
        await world.AllReduceInPlaceAsync<double>(_sums, cancellationToken: cancellation).ConfigureAwait(false);
        foreach (List<float> margins in _margins)
        {
            byte[] mine = MemoryMarshal.AsBytes(CollectionsMarshal.AsSpan(margins)).ToArray();
            margins.Clear();
            foreach (byte[] theirs in await world.AllGatherBytesAsync(mine, cancellationToken: cancellation).ConfigureAwait(false))
                margins.AddRange(MemoryMarshal.Cast<byte, float>(theirs));
        }

        return Finish();
    }

    public ModelScore Finish()
    {
        var score = new ModelScore((long)_sums[RowsAt]);
        if (score.Rows == 0)
            return score;
        if (loss == Loss.Squared)
            return score with { Rmse = Math.Sqrt(_sums[LossAt] / score.Rows) };
        int[] counted =
            classes.Length == 2 ? [1] : [.. Enumerable.Range(0, classes.Length).Where(place => Called[place] + Actual[place] > 0)];
        return score with
        {
            Accuracy = Right.ToArray().Sum() / score.Rows,
            Precision = counted.Average(place => Right[place] / Math.Max(1, Called[place])),
            Recall = counted.Average(place => Right[place] / Math.Max(1, Actual[place])),
            F1 = counted.Average(place => 2 * Right[place] / Math.Max(1, Called[place] + Actual[place])),
            Auc = AreaUnderCurve(negatives: _margins[0], positives: _margins[1]),
            LogLoss = loss == Loss.Logistic && _sums[KnownRowsAt] > 0 ? _sums[LossAt] / _sums[KnownRowsAt] : null,
        };
    }

    private static double LogLoss(double[] margins, int actual) => margins is [var only]
        ? Losses.Value(Loss.Logistic, only, target: actual == 1 ? 1 : -1)
        : -Math.Log(Math.Max(double.Epsilon, LinearModel.Probabilities(margins)[actual]));

    private static double? AreaUnderCurve(List<float> negatives, List<float> positives)
    {
        if (negatives.Count == 0 || positives.Count == 0)
            return null;
        negatives.Sort();
        positives.Sort();
        double wins = 0;
        int below = 0;
        int notAbove = 0;
        foreach (float margin in positives)
        {
            while (below < negatives.Count && negatives[below] < margin)
                below++;
            while (notAbove < negatives.Count && negatives[notAbove] <= margin)
                notAbove++;
            wins += ((double)below + notAbove) / 2;
        }

        return wins / positives.Count / negatives.Count;
    }
}
