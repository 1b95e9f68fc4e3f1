using SparCml.Learning.Linear;

namespace SparCml.Learning;

/// <summary>A trained linear classifier or regression. It is immutable, and takes indices as the training file wrote them.</summary>
/// <remarks>A feature that training never saw counts as zero.</remarks>
public sealed class LinearModel
{
    internal LinearModel(Loss loss, double lambda, int indexBase, bool hasBias, IReadOnlyList<string> labels, FeatureMap features,
        IReadOnlyList<float[]> weights)
    {
        Loss = loss;
        Lambda = lambda;
        IndexBase = indexBase;
        HasBias = hasBias;
        Labels = labels;
        Features = features;
        Weights = weights;
        Classes = [.. labels.Select(label => Linear.Labels.Parse(label) ?? throw new FormatException())];
    }

    /// <summary>The loss that it was trained for.</summary>
    public Loss Loss { get; }

    /// <summary>The strength of the penalty that it was trained with.</summary>
    public double Lambda { get; }

    /// <summary>The kind of that penalty.</summary>
    public Penalty Penalty { get; internal init; }

    /// <summary>How many of its weights are not zero, over all classes.</summary>
    public long NonZeroWeights => Weights.Sum(vector => (long)vector.Length - vector.AsSpan().Count(0));

    /// <summary>0 if the training data used the index 0, and otherwise 1.</summary>
    public int IndexBase { get; }

    /// <summary>Whether it has a bias.</summary>
    public bool HasBias { get; }

    /// <summary>The classes in rising order, as the training data wrote them; none for a regression.</summary>
    public IReadOnlyList<string> Labels { get; }

    internal double[] Classes { get; }

    /// <summary>Whether its training rows had weights, so that the rows which it is applied to may have them too.</summary>
    internal bool HasRowWeights { get; init; }

    internal FeatureMap Features { get; }

    /// <summary>
    /// By feature number, with the bias last: one vector for a regression or for the second of two classes, or else one for each class.
    /// </summary>
    internal IReadOnlyList<float[]> Weights { get; }

    /// <summary>Reads what <see cref="Save"/> wrote.</summary>
    /// <exception cref="InvalidDataException">The file is missing, no model, of a newer format, or damaged.</exception>
    public static LinearModel Load(string path) => ModelFile.Read(path);

    /// <summary>Writes a versioned, checksummed file, atomically.</summary>
    public void Save(string path) => ModelFile.Write(path, this);

    /// <summary>Writes a file for <c>liblinear-predict</c>. LIBLINEAR counts from 1, so indices from 0 move up by one.</summary>
    public void ExportLibLinear(string path) => LibLinearFile.Write(path, this);

    /// <summary>
    /// w·x: one number for a regression or two classes, where a positive one means the second; otherwise one for each class.
    /// </summary>
    public double[] Margins(ReadOnlySpan<int> indices, ReadOnlySpan<float> values)
    {
        ArgumentOutOfRangeException.ThrowIfNotEqual(values.Length, indices.Length);
        var entries = new Entry[indices.Length];
        for (int i = 0; i < entries.Length; i++)
            entries[i] = indices[i] >= 0
                ? new Entry(indices[i], values[i])
                : throw new ArgumentOutOfRangeException(nameof(indices), $"Index {indices[i]} is negative.");
        return Margins(entries);
    }

    /// <summary>The most likely class, as its place in <see cref="Labels"/>.</summary>
    public int Classify(ReadOnlySpan<int> indices, ReadOnlySpan<float> values) =>
        Loss == Loss.Squared
            ? throw new InvalidOperationException("A regression has no classes; its prediction is its margin.")
            : Classify(Margins(indices, values));

    /// <summary>The probability of each of <see cref="Labels"/>, for a logistic model.</summary>
    public double[] Probabilities(ReadOnlySpan<int> indices, ReadOnlySpan<float> values) =>
        Loss == Loss.Logistic
            ? Probabilities(Margins(indices, values))
            : throw new InvalidOperationException("Only the logistic loss gives probabilities.");

    /// <summary>Each row's margins, as <see cref="Margins(ReadOnlySpan{int}, ReadOnlySpan{float})"/> gives them.</summary>
    public double[][] Margins(LabelledRows rows)
    {
        ArgumentNullException.ThrowIfNull(rows);
        return [.. rows.All.Select(row => Margins(row.Entries))];
    }

    /// <summary>Each row's most likely class, as one of <see cref="Labels"/>.</summary>
    public string[] Predict(LabelledRows rows) =>
        Loss == Loss.Squared
            ? throw new InvalidOperationException("A regression has no classes; its prediction is its margin.")
            : Array.ConvertAll(Margins(rows), margins => Labels[Classify(margins)]);

    /// <summary>Compares the predictions with the rows' labels.</summary>
    public ModelScore Score(LabelledRows rows)
    {
        ArgumentNullException.ThrowIfNull(rows);
        return Score(rows.All).Finish();
    }

    internal Scorer Score(IEnumerable<Row> rows)
    {
        var scorer = new Scorer(Loss, Classes);
        foreach (Row row in rows)
            scorer.Add(Margins(row.Entries), row.Label);
        return scorer;
    }

    /// <summary>The same model without the features whose weights are all zero.</summary>
    internal LinearModel WithoutUnusedFeatures()
    {
        int features = Features.Indices.Length;
        int[] used = [.. Enumerable.Range(0, features).Where(feature => Weights.Any(vector => vector[feature] != 0))];
        float[][] weights = [.. Weights.Select(vector => (float[])[.. used.Select(feature => vector[feature]), .. vector[features..]])];
        var map = new FeatureMap(Array.ConvertAll(used, feature => Features.Indices[feature]));
        return new LinearModel(Loss, Lambda, IndexBase, HasBias, Labels, map, weights) { Penalty = Penalty, HasRowWeights = HasRowWeights };
    }

    internal static int VectorCount(int classes) => classes > 2 ? classes : 1;

    internal static int Classify(double[] margins) =>
        margins is [var only] ? (only > 0 ? 1 : 0) : Math.Max(0, Array.IndexOf(margins, margins.Max()));

    /// <summary>Each class's own sigmoid, scaled so that they add up to one, as LIBLINEAR and scikit-learn do.</summary>
    internal static double[] Probabilities(double[] margins)
    {
        double[] odds =
            [.. (margins is [var only] ? [-only, only] : margins).Select(margin => 1 / (1 + Math.Exp(-Math.Max(margin, -700))))];
        double total = odds.Sum();
        return Array.ConvertAll(odds, odd => odd / total);
    }

    internal double[] Margins(ReadOnlySpan<Entry> entries)
    {
        double[] margins = [.. Weights.Select(weights => HasBias ? weights[^1] : 0.0)];
        foreach ((int index, float value) in entries)
        {
            int feature = Features.Find(index);
            if (feature < 0)
                continue;
            for (int vector = 0; vector < margins.Length; vector++)
                margins[vector] += (double)Weights[vector][feature] * value;
        }

        return margins;
    }
}
