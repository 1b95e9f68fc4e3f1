using System.Diagnostics;

namespace SparCml.Learning.Linear;

/// <summary>The solvers' communication. Vectors come and go by place, and travel that way too unless the algorithm is dense.</summary>
internal sealed class Exchanger
{
    private static readonly CollectiveOptions s_least = new() { Reduction = Reduction.Min };

    private readonly List<double> _waits = [];
    private readonly int[] _fileIndices;
    private readonly CollectiveOptions _options;
    private readonly Traffic _traffic;
    private readonly int _fullDimension;

    public Exchanger(Communicator world, TrainingSet set, TrainingOptions options, Traffic traffic)
    {
        World = world;
        _traffic = traffic;
        // Values that were rounded beforehand travel in their short form anyway; rounding
        // their sums too would lose an error that nobody keeps.
        _options = new CollectiveOptions { Algorithm = options.Algorithm };
        long dimension = set.Shard.LargestIndex + 2L;
        IsDense = options.Algorithm is Algorithm.Dense or Algorithm.DenseRing;
        if (IsDense && (dimension > int.MaxValue || 3 * sizeof(float) * dimension > GC.GetGCMemoryInfo().TotalAvailableMemoryBytes))
            throw new InvalidDataException(
                $"A dense algorithm needs three vectors of {dimension} values, which do not fit in memory; use a sparse one.");
        _fullDimension = (int)Math.Min(dimension, int.MaxValue);
        _fileIndices = new int[IsDense ? set.Width : 0];
        for (int feature = 0; feature < _fileIndices.Length; feature++)
            _fileIndices[set.Places[feature]] = feature < set.Features.Indices.Length ? set.Features.Indices[feature] : _fullDimension - 1;
    }

    public Communicator World { get; }

    public bool IsDense { get; }

    /// <summary>Starts the sum of a step's vectors.</summary>
    public Task<SparseVector<float>> SumAsync(SparseVector<float> mine, CancellationToken cancellation)
    {
        if (!IsDense)
            return World.AllReduceAsync(mine, _options, cancellation);
        using SparseVector<float> full = ByFileIndex(mine);
        return World.AllReduceAsync(full, _options, cancellation);
    }

    /// <summary>Shares each rank's changes to its own range of features. Dense, a rank sends that whole range.</summary>
    public Task<SparseVector<float>> GatherAsync(SparseVector<float> mine, (int Start, int End) own, CancellationToken cancellation)
    {
        if (!IsDense)
            return World.AllGatherAsync(mine, cancellationToken: cancellation);
        int start = own.Start == 0 ? 0 : FileIndex(own.Start);
        int end = own.End == 0 ? 0 : FileIndex(own.End);
        float[] values = new float[end - start];
        foreach ((int feature, float value) in mine)
            values[FileIndex(feature) - start] = value;
        using SparseVector<float> range = SparseVector.Create<float>(_fullDimension, [.. Enumerable.Range(start, end - start)], values);
        return World.AllGatherAsync(range, cancellationToken: cancellation);
    }

    /// <summary>Waits for a step's result, and accounts for it.</summary>
    public async Task<SparseVector<float>> ReceiveAsync(Task<SparseVector<float>> pending)
    {
        SparseVector<float> result = await WaitAsync(pending).ConfigureAwait(false);
        if (IsDense)
        {
            using SparseVector<float> full = result;
            result = ByFeature(full);
        }

        _traffic.Steps++;
        _traffic.ResultEntries += result.IsDense ? result.Count - result.Values.Count(0) : result.Count;
        return result;
    }

    /// <summary>Sums in place, and returns the same array.</summary>
    public async Task<double[]> SumAsync(double[] values, CancellationToken cancellation)
    {
        long start = Stopwatch.GetTimestamp();
        if (World.Size > 1)
            await World.AllReduceInPlaceAsync<double>(values, cancellationToken: cancellation).ConfigureAwait(false);
        _waits.Add(Stopwatch.GetElapsedTime(start).TotalSeconds);
        return values;
    }

    public async Task<T> WaitAsync<T>(Task<T> pending)
    {
        long start = Stopwatch.GetTimestamp();
        T result = await pending.ConfigureAwait(false);
        _waits.Add(Stopwatch.GetElapsedTime(start).TotalSeconds);
        return result;
    }

    /// <summary>Accounts for an epoch's communication.</summary>
    /// <remarks>The rank that waited least for a call came last to it, so its wait holds none of the other ranks' computing.</remarks>
    /// <returns>Whether every rank knows of a node that waits to join.</returns>
    public async Task<bool> EndEpochAsync(CancellationToken cancellation)
    {
        double[] least = [World.WaitingNodes, .. _waits];
        _waits.Clear();
        await World.AllReduceInPlaceAsync<double>(least, s_least, cancellation).ConfigureAwait(false);
        _traffic.Seconds += least.Skip(1).Sum();
        return least[0] > 0;
    }

    private int FileIndex(int feature) => feature < _fileIndices.Length ? _fileIndices[feature] : _fullDimension;

    private SparseVector<float> ByFileIndex(SparseVector<float> vector)
    {
        int[] indices = new int[vector.Count];
        int count = 0;
        foreach ((int feature, _) in vector)
            indices[count++] = FileIndex(feature);
        return SparseVector.Create<float>(_fullDimension, indices, vector.Values);
    }

    private SparseVector<float> ByFeature(SparseVector<float> full)
    {
        float[] values = new float[_fileIndices.Length];
        for (int feature = 0; feature < values.Length; feature++)
            values[feature] = full[FileIndex(feature)];
        return SparseVector.FromNonZeros<float>(values);
    }
}
