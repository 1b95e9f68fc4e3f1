using System.Numerics.Tensors;

namespace SparCml.Learning.Linear;

/// <summary>The mean of the frequent features' weights along part of a pass.</summary>
/// <remarks>
/// Every row's step jolts those weights, and the next rows undo it. That hardly shows in the dual objective, but is most of what keeps the
/// primal one above the optimum. Their mean is free of it.
/// </remarks>
internal sealed class HeadMean(int width)
{
    private const int MaxPlaces = 1 << 15;

    // The last value counts the samples.
    private readonly double[] _sums = new double[Math.Min(width, MaxPlaces) + 1];
    private readonly float[] _recent = new float[Math.Min(width, MaxPlaces)];
    private int _samples;

    /// <summary>A sample is cheap beside visiting this many entries.</summary>
    public long EntriesPerSample => 2L * _recent.Length;

    public void Clear()
    {
        Array.Clear(_recent);
        _samples = 0;
    }

    public void Add(float[] weights)
    {
        TensorPrimitives.Add(_recent, weights.AsSpan(0, _recent.Length), _recent);
        _samples++;
    }

    /// <summary>Puts the mean over all ranks' samples, if there are any, in place of those weights.</summary>
    public async Task ApplyAsync(float[] weights, Exchanger exchanger, CancellationToken cancellation)
    {
        TensorPrimitives.ConvertTruncating<float, double>(_recent, _sums);
        _sums[^1] = _samples;
        await exchanger.SumAsync(_sums, cancellation).ConfigureAwait(false);
        for (int place = 0; place < _recent.Length && _sums[^1] > 0; place++)
            weights[place] = (float)(_sums[place] / _sums[^1]);
    }
}
