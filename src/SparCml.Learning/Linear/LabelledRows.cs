using System.Globalization;
using SparCml.Learning.Linear;

namespace SparCml.Learning;

/// <summary>Rows in memory, to train on or to apply a model to. It copies what it is given, and is for one thread at a time.</summary>
public sealed class LabelledRows
{
    private readonly List<Row> _rows = [];

    /// <summary>The number of rows.</summary>
    public int Count => _rows.Count;

    internal IReadOnlyList<Row> All => _rows;

    internal Dictionary<double, string> Spellings { get; } = [];

    /// <summary>Adds a row whose label is a number: a class, or the value of a regression. To predict, any label will do.</summary>
    /// <param name="label">Finite, and within the range of a float.</param>
    /// <param name="indices">From 0, in any order, with none repeated.</param>
    /// <param name="values">One for each index, all finite.</param>
    /// <param name="weight">How many times the row's loss counts in training.</param>
    public void Add(double label, ReadOnlySpan<int> indices, ReadOnlySpan<float> values, float weight = 1) =>
        AddNamed(label.ToString("R", CultureInfo.InvariantCulture), indices, values, weight);

    /// <summary>Adds a row whose label is as a file would have it: a word such as <c>spam</c>, or a number.</summary>
    /// <inheritdoc cref="Add"/>
    public void AddNamed(string label, ReadOnlySpan<int> indices, ReadOnlySpan<float> values, float weight = 1)
    {
        ArgumentNullException.ThrowIfNull(label);
        double number = Labels.Parse(label)
            ?? throw new ArgumentException($"The label '{label}' is neither a word nor a finite number.", nameof(label));
        if (weight is not (>= 0 and <= float.MaxValue))
            throw new ArgumentOutOfRangeException(nameof(weight), $"A row's weight is finite and 0 or more, not {weight}.");
        Entry[] entries = ToEntries(indices, values);
        _rows.Add(new Row(number, weight, entries, 0, entries.Length));
        if (Spellings.Count <= Labels.MaxClasses)
            Spellings.TryAdd(number, label);
    }

    private static Entry[] ToEntries(ReadOnlySpan<int> indices, ReadOnlySpan<float> values)
    {
        if (indices.Length != values.Length)
            throw new ArgumentException($"There are {indices.Length} indices but {values.Length} values.", nameof(values));
        var entries = new Entry[indices.Length];
        for (int i = 0; i < entries.Length; i++)
        {
            if (indices[i] is < 0 or > LibSvmParser.LargestIndex)
                throw new ArgumentOutOfRangeException(nameof(indices), $"Index {indices[i]} is not from 0 to {LibSvmParser.LargestIndex}.");
            if (!float.IsFinite(values[i]))
                throw new ArgumentOutOfRangeException(nameof(values), $"The value at index {indices[i]} is {values[i]}.");
            entries[i] = new Entry(indices[i], values[i]);
        }

        Array.Sort(entries);
        for (int i = 1; i < entries.Length; i++)
        {
            if (entries[i].Index == entries[i - 1].Index)
                throw new ArgumentException($"Index {entries[i].Index} is repeated.", nameof(indices));
        }

        return Array.FindAll(entries, entry => entry.Value != 0);
    }
}
