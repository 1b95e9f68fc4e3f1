using System.Runtime.CompilerServices;
using SparCml.Kernels.Coding;
using SparCml.Kernels.Memory;

namespace SparCml.Learning.Linear;

/// <summary>A rank's shard with its features renumbered, and the statistics of the whole set that the solvers start from.</summary>
/// <param name="Shard">The rows, whose entries now hold places.</param>
/// <param name="Features">The features in the order of the file's indices.</param>
/// <param name="Places">Where each of them, and the bias, is in the solvers' arrays.</param>
internal sealed record TrainingSet(DataShard Shard, FeatureMap Features, int[] Places)
{
    private const int SampledRows = 20_000;

    public int Width => Places.Length;

    /// <summary>A hash of all rows in order, whichever way they were written or shared out.</summary>
    public long Fingerprint { get; private init; }

    /// <summary>The mean over rows of the sum of their magnitudes.</summary>
    public double MeanAbsoluteSum { get; private init; }

    public double MeanSquaredNorm { get; private init; }

    public double LabelMeanSquare { get; private init; }

    /// <summary>For each of this rank's rows.</summary>
    public double[] SquaredNorms { get; private init; } = [];

    /// <summary>All row numbers are below it, also in a subset.</summary>
    public long RowNumberLimit { get; private init; }

    public static async Task<TrainingSet> LoadAsync(
        Communicator world, IRowSource source, TrainingOptions options, CancellationToken cancellation)
    {
        string path = source.Name;
        var rules =
            new ReadingRules(options.Threads, options.Bias, options.Loss != Loss.Squared, first => FirstRows.FormFor(options.Loss, first));
        DataShard shard = await DataShard.LoadAsync(world, source, rules, cancellation).ConfigureAwait(false);
        if (shard.Classes is [var only])
            throw new InvalidDataException($"{path}: every row has the label {only.Text}, and a classifier needs two classes.");
        if (shard.Classes.Length > Labels.MaxClasses)
            throw new InvalidDataException(
                $"{path} has more than {Labels.MaxClasses} different labels; for regression, use the squared loss.");
        FeatureMap features = await FeatureMap.AgreeAsync(world, shard, cancellation).ConfigureAwait(false);
        if (features.Indices.Length == 0 && !options.Bias)
            throw new InvalidDataException($"{path}: no row has a feature, so there is nothing to learn from.");

        int[] counts = new int[features.Indices.Length + (options.Bias ? 1 : 0)];
        if (options.Solver != Solver.Scd)
        {
            CountSample(shard, features, counts);
            await world.AllReduceInPlaceAsync<int>(counts, cancellationToken: cancellation).ConfigureAwait(false);
        }

        int[] places = FrequentFirst(counts);
        double[] squaredNorms = new double[shard.Rows.Length];
        (long[] hash, double[] sums) = Renumber(shard, features, places, squaredNorms);
        await world.AllReduceInPlaceAsync<long>(hash, cancellationToken: cancellation).ConfigureAwait(false);
        await world.AllReduceInPlaceAsync<double>(sums, cancellationToken: cancellation).ConfigureAwait(false);
        return new TrainingSet(shard, features, places)
        {
            Fingerprint = hash[0],
            SquaredNorms = squaredNorms,
            RowNumberLimit = shard.TotalRows,
            MeanAbsoluteSum = sums[0] / shard.TotalRows,
            MeanSquaredNorm = sums[1] / shard.TotalRows,
            LabelMeanSquare = sums[2] / shard.TotalRows,
        };
    }

    /// <summary>The rows of some numbers, which are so many over all ranks. The statistics stay those of the whole.</summary>
    public TrainingSet Subset(Func<long, bool> isKept, long totalRows)
    {
        int[] kept = [.. Enumerable.Range(0, Shard.Rows.Length).Where(row => isKept(Shard.RowNumbers[row]))];
        DataShard shard = Shard with
        {
            Rows = Array.ConvertAll(kept, row => Shard.Rows[row]),
            RowNumbers = Array.ConvertAll(kept, row => Shard.RowNumbers[row]),
            TotalRows = totalRows,
            TotalNonZeros = (long)((double)Shard.TotalNonZeros * totalRows / Shard.TotalRows),
        };
        return this with { Shard = shard, SquaredNorms = Array.ConvertAll(kept, row => SquaredNorms[row]) };
    }

    /// <summary>Values by place, in the order of the features.</summary>
    public float[] ByFeature(float[] byPlace) => Array.ConvertAll(Places, place => byPlace[place]);

    public float[] ByPlace(float[] byFeature)
    {
        float[] byPlace = HugePages.Array<float>(Width);
        for (int feature = 0; feature < byPlace.Length; feature++)
            byPlace[Places[feature]] = byFeature[feature];
        return byPlace;
    }

    private static void CountSample(DataShard shard, FeatureMap features, int[] counts)
    {
        for (int i = 0; i < shard.Rows.Length; i++)
        {
            foreach (Entry entry in shard.RowNumbers[i] % (1 + (shard.TotalRows / SampledRows)) == 0 ? shard.Rows[i].Entries : [])
                counts[features.Find(entry.Index)]++;
        }
    }

    /// <summary>
    /// A solver touches the frequent features all the time. Side by side they share cache lines, and their indices code in fewer bits.
    /// </summary>
    private static int[] FrequentFirst(int[] counts)
    {
        int[] next = new int[34];
        foreach (int count in counts)
            next[int.LeadingZeroCount(count) + 1]++;
        for (int band = 1; band < next.Length; band++)
            next[band] += next[band - 1];
        return Array.ConvertAll(counts, count => next[int.LeadingZeroCount(count)]++);
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static (long[] Hash, double[] Sums) Renumber(DataShard shard, FeatureMap features, int[] places, double[] squaredNorms)
    {
        ulong total = 0;
        double absolute = 0;
        double squares = 0;
        double labels = 0;
        for (int i = 0; i < shard.Rows.Length; i++)
        {
            Row row = shard.Rows[i];
            ulong hash = BitConverter.DoubleToUInt64Bits(row.Label);
            if (row.Weight != 1)
                hash = Hashing.Mix(hash, BitConverter.SingleToUInt32Bits(row.Weight));
            double squaredNorm = 0;
            foreach (ref Entry entry in row.Entries)
            {
                // The bias is a setting, not data.
                if (entry.Index != Entry.Bias)
                    hash += (((ulong)entry.Index << 32) | BitConverter.SingleToUInt32Bits(
                        entry.Value)) * (0x9E3779B97F4A7C15 + (2 * (ulong)entry.Index));
                absolute += Math.Abs(entry.Value);
                squaredNorm += (double)entry.Value * entry.Value;
                entry.Index = places[features.Find(entry.Index)];
            }

            squaredNorms[i] = squaredNorm;
            squares += squaredNorm;
            total += Hashing.Mix(hash, (ulong)shard.RowNumbers[i]);
            labels += row.Label * row.Label;
        }

        return ([(long)total], [absolute, squares, labels]);
    }
}
