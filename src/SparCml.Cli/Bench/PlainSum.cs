namespace SparCml.Cli.Bench;

/// <summary>The right answer, by a plain loop that shares no code with the library.</summary>
internal sealed class PlainSum
{
    private readonly List<int> _indices = [];
    private readonly List<float> _sums = [];
    private readonly List<short> _terms = [];

    public PlainSum(Workload workload)
    {
        var heads = new PriorityQueue<IEnumerator<(int Index, float Value)>, int>();
        foreach (var entries in Enumerable.Range(0, workload.Ranks).Select(rank => workload.Entries(rank).GetEnumerator())
            .Where(entries => entries.MoveNext()))
            heads.Enqueue(entries, entries.Current.Index);
        while (heads.TryDequeue(out var entries, out int index))
        {
            if (_indices is not [.., var last] || last != index)
            {
                _indices.Add(index);
                _sums.Add(0);
                _terms.Add(0);
            }

            _sums[^1] += entries.Current.Value;
            _terms[^1]++;
            if (entries.MoveNext())
                heads.Enqueue(entries, entries.Current.Index);
        }
    }

    /// <summary>The size of the union of the inputs' indices.</summary>
    public int Count => _indices.Count;

    /// <summary>
    /// Whether each value is within what rounding may do, the errors cancel out as they should, and all other coordinates are zero.
    /// </summary>
    public bool Matches(SparseVector<float> result, int ranks, Compression compression)
    {
        int bits = compression.Bits;
        // QSGD moves each contribution by up to one level, and then the sum, whose level follows the largest sum nearby.
        double level = bits is 2 or 4 or 8 ? Workload.LargestValue / ((1 << (bits - 1)) - 1) : 0;
        double maxTerms = _terms.DefaultIfEmpty().Max();
        double relative = bits == 16 ? (ranks + 2.0) / 256 : (maxTerms + 2) * 2.4e-7;
        double totalError = 0;
        double squaredErrors = 0;
        int matched = 0;
        foreach ((int index, float value) in result)
        {
            bool expected = matched < Count && _indices[matched] == index;
            double sum = expected ? _sums[matched] : 0;
            double error = value - sum;
            if (!(Math.Abs(error) <= (expected ? (sum * relative) + (level * (_terms[matched++] + maxTerms)) : 0)))
                return false;
            totalError += error;
            squaredErrors = squaredErrors + (error * error);
        }

        return matched == Count && (level == 0 || Math.Abs(totalError) <= 6 * Math.Sqrt(squaredErrors));
    }
}
