using System.Runtime.CompilerServices;
using SparCml.Kernels.Coding;

namespace SparCml.Learning.Data;

/// <summary>A rank's share with its features renumbered, and the statistics of the whole set that the solvers start from.</summary>
internal sealed record TrainingSet(Share Share, FeatureMap Features, int Width)
{
    /// <summary>A hash of all rows in order, whichever way they were written or shared out.</summary>
    public long Fingerprint { get; private init; }

    /// <summary>The mean over rows of the sum of their magnitudes.</summary>
    public double MeanAbsoluteSum { get; private init; }

    public double MeanSquaredNorm { get; private init; }

    public double LabelMeanSquare { get; private init; }

    public static async Task<TrainingSet> LoadAsync(Communicator world, string path, TrainingOptions options, CancellationToken cancellation)
    {
        Share share = await Share.LoadAsync(world, path, options.Threads, options.Bias, options.Loss != Loss.Squared, cancellation).ConfigureAwait(false);
        if (share.Classes is [var only])
            throw new InvalidDataException($"{path}: every row has the label {only.Text}, and a classifier needs two classes.");
        if (share.Classes.Length > LibSvmParser.MostClasses)
            throw new InvalidDataException($"{path} has more than {LibSvmParser.MostClasses} different labels; for regression, use the squared loss.");
        FeatureMap features = await FeatureMap.AgreeAsync(world, share, cancellation).ConfigureAwait(false);
        if (features.Indices.Length == 0 && !options.Bias)
            throw new InvalidDataException($"{path}: no row has a feature, so there is nothing to learn from.");

        (long[] hash, double[] sums) = Renumber(share, features);
        await world.AllReduceInPlaceAsync<long>(hash, cancellationToken: cancellation).ConfigureAwait(false);
        await world.AllReduceInPlaceAsync<double>(sums, cancellationToken: cancellation).ConfigureAwait(false);
        return new TrainingSet(share, features, features.Indices.Length + (options.Bias ? 1 : 0))
        {
            Fingerprint = hash[0],
            MeanAbsoluteSum = sums[0] / share.TotalRows,
            MeanSquaredNorm = sums[1] / share.TotalRows,
            LabelMeanSquare = sums[2] / share.TotalRows,
        };
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static (long[] Hash, double[] Sums) Renumber(Share share, FeatureMap features)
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
                    hash += (((ulong)entry.Index << 32) | BitConverter.SingleToUInt32Bits(entry.Value)) * (0x9E3779B97F4A7C15 + (2 * (ulong)entry.Index));
                absolute += Math.Abs(entry.Value);
                squares += (double)entry.Value * entry.Value;
                entry.Index = features.Find(entry.Index);
            }

            total += Rounding.Mix(hash, (ulong)share.RowNumbers[i]);
            labels += row.Label * row.Label;
        }

        return ([(long)total], [absolute, squares, labels]);
    }
}
