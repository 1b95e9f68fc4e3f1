namespace SparCml.Kernels.Sums;

/// <summary>A view of rising indices and their values: one for each, or a row.</summary>
internal readonly ref struct Entries<T>
{
    public Entries(Span<int> indices, Span<T> values, int valuesOfEntry = 1)
    {
        ArgumentOutOfRangeException.ThrowIfNotEqual(values.Length, (long)indices.Length * valuesOfEntry);
        Indices = indices;
        Values = values;
        ValuesOfEntry = valuesOfEntry;
    }

    public Span<int> Indices { get; }

    public Span<T> Values { get; }

    public int ValuesOfEntry { get; }

    public int Length => Indices.Length;

    public Entries<T> Slice(int start, int length) =>
        new(Indices.Slice(start, length), Values.Slice(start * ValuesOfEntry, length * ValuesOfEntry), ValuesOfEntry);

    /// <summary>How many entries have an index below <paramref name="index"/>.</summary>
    public int CountBelow(int index)
    {
        if (Length == 0 || Indices[0] >= index)
            return 0;
        if (Indices[^1] < index)
            return Length;
        // Which half holds it is a coin toss, so the search selects by a mask and never branches.
        ReadOnlySpan<int> indices = Indices;
        int below = 0;
        for (int left = indices.Length; left > 1; left -= left / 2)
        {
            int isBelow = (int)(((long)indices[below + (left / 2)] - index) >> 63);
            below += (left / 2) & isBelow;
        }

        return below + 1;
    }

    /// <returns>The number of entries copied.</returns>
    public int CopyTo(Entries<T> destination)
    {
        Indices.CopyTo(destination.Indices);
        Values.CopyTo(destination.Values);
        return Length;
    }
}
