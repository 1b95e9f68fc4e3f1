namespace SparCml.Learning.Linear;

/// <summary>A rank's rows by feature. An entry's index is then its row.</summary>
internal sealed class Columns
{
    private readonly int[] _starts;
    private readonly Entry[] _entries;

    public Columns(Row[] rows, int width)
    {
        long total = rows.Sum(row => (long)row.Entries.Length);
        if (total > Array.MaxLength)
            throw new InvalidDataException(
                $"Coordinate descent takes at most {Array.MaxLength} non-zeros on a rank, not {total}; use more ranks.");
        _starts = new int[width + 2];
        _entries = GC.AllocateUninitializedArray<Entry>((int)total);
        foreach (Row row in rows)
        {
            foreach (Entry entry in row.Entries)
                _starts[entry.Index + 2]++;
        }

        for (int feature = 2; feature < _starts.Length; feature++)
            _starts[feature] += _starts[feature - 1];
        for (int row = 0; row < rows.Length; row++)
        {
            foreach (Entry entry in rows[row].Entries)
                _entries[_starts[entry.Index + 1]++] = entry with { Index = row };
        }
    }

    public ReadOnlySpan<Entry> this[int feature] => _entries.AsSpan(_starts[feature].._starts[feature + 1]);
}
