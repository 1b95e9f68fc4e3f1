using System.Runtime.CompilerServices;
using SparCml.Kernels.Coding;
using SparCml.Kernels.Memory;

namespace SparCml.Learning.Data;

/// <summary>A rank's share with its features renumbered, and the statistics of the whole set that the solvers start from.</summary>
/// <param name="Share">The rows, whose entries now hold places.</param>
/// <param name="Features">The features in the order of the file's indices.</param>
/// <param name="Places">Where each of them, and the bias, is in the solvers' arrays.</param>
internal sealed record TrainingSet(Share Share, FeatureMap Features, int[] Places)
{
    private const int SampledRows = 20_000;

    public int Width => Places.Length;

    /// <summary>A hash of all rows in order, whichever way they were written or shared out.</summary>
    public long Fingerprint { get; private init; }

    /// <summary>The mean over rows of the sum of their magnitudes.</summary>
    public double MeanAbsoluteSum { get; private init; }

    public double MeanSquaredNorm { get; private init; }

    public double LabelMeanSquare { get; private init; }

    public static async Task<TrainingSet> LoadAsync(
        Communicator world, string path, TrainingOptions options, CancellationToken cancellation)
    {
        Share share = await Share.LoadAsync(world, path, options.Threads, options.Bias, options.Loss != Loss.Squared, cancellation)
            .ConfigureAwait(false);
        if (share.Classes is [var only])
            throw new InvalidDataException($"{path}: every row has the label {only.Text}, and a classifier needs two classes.");
        if (share.Classes.Length > LibSvmParser.MostClasses)
            throw new InvalidDataException(
                $"{path} has more than {LibSvmParser.MostClasses} different labels; for regression, use the squared loss.");
        FeatureMap features = await FeatureMap.AgreeAsync(world, share, cancellation).ConfigureAwait(false);
        if (features.Indices.Length == 0 && !options.Bias)
            throw new InvalidDataException($"{path}: no row has a feature, so there is nothing to learn from.");

        int[] counts = new int[features.Indices.Length + (options.Bias ? 1 : 0)];
        if (options.Solver == Solver.Sgd)
        {
            CountSample(share, features, counts);
            await world.AllReduceInPlaceAsync<int>(counts, cancellationToken: cancellation).ConfigureAwait(false);
        }

        int[] places = FrequentFirst(counts);
        (long[] hash, double[] sums) = Renumber(share, features, places);
        await world.AllReduceInPlaceAsync<long>(hash, cancellationToken: cancellation).ConfigureAwait(false);
        await world.AllReduceInPlaceAsync<double>(sums, cancellationToken: cancellation).ConfigureAwait(false);
        return new TrainingSet(share, features, places)
        {
            Fingerprint = hash[0],
            MeanAbsoluteSum = sums[0] / share.TotalRows,
            MeanSquaredNorm = sums[1] / share.TotalRows,
            LabelMeanSquare = sums[2] / share.TotalRows,
        };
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

    private static void CountSample(Share share, FeatureMap features, int[] counts)
    {
        for (int i = 0; i < share.Rows.Length; i++)
        {
            foreach (Entry entry in share.RowNumbers[i] % (1 + (share.TotalRows / SampledRows)) == 0 ? share.Rows[i].Entries : [])
                counts[features.Find(entry.Index)]++;
        }
    }

    /// <summary>
    /// SGD touches the frequent features in every step. Side by side they share cache lines, and their indices code in fewer bits.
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
    private static (long[] Hash, double[] Sums) Renumber(Share share, FeatureMap features, int[] places)
    {
        (ulong total, double absolute, double squares, double labels) = (0, 0, 0, 0);
        for (int i = 0; i < share.Rows.Length; i++)
        {
            Row row = share.Rows[i];
            ulong hash = BitConverter.DoubleToUInt64Bits(row.Label);
            foreach (ref Entry entry in row.Entries)
            {
                // The bias is a setting, not data.
                if (entry.Index != Entry.Bias)
                    hash += (((ulong)entry.Index << 32) | BitConverter.SingleToUInt32Bits(
                        entry.Value)) * (0x9E3779B97F4A7C15 + (2 * (ulong)entry.Index));
                absolute += Math.Abs(entry.Value);
                squares += (double)entry.Value * entry.Value;
                entry.Index = places[features.Find(entry.Index)];
            }

            total += Rounding.Mix(hash, (ulong)share.RowNumbers[i]);
            labels += row.Label * row.Label;
        }

        return ([(long)total], [absolute, squares, labels]);
    }
}
