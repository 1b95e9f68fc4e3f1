using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using SparCml.Kernels.Coding;
using SparCml.Kernels.Memory;
using SparCml.Kernels.Simd;

namespace SparCml.Learning.Linear;

/// <summary>
/// Solves for Newton's step by conjugate gradients. Each product with the Hessian is one pass over the rows, and one allreduce.
/// </summary>
/// <remarks>
/// The Hessian is a diagonal matrix plus the sum over the rows of curvature times x·xᵀ. Every rank works out the same step from the same
/// sums, in plain loops, whose bits do not depend on the processor.
/// </remarks>
internal sealed class NewtonSystem(Problem problem, Exchanger exchanger, Workers workers)
{
    private const int MaxIterations = 300;
    private const double MinSampledRows = 10_000;
    private const double SampledRowsPerFeature = 20;

    private readonly RowSums _sums = new(problem, exchanger, workers);
    private readonly List<(int Row, double Curvature)> _curved = [];
    private readonly double[] _residual = HugePages.Array<double>(problem.Width);
    private readonly double[] _direction = HugePages.Array<double>(problem.Width);
    private readonly double[] _product = HugePages.Array<double>(problem.Width);

    /// <summary>The diagonal of the rows' part of the Hessian.</summary>
    public double[] Diagonal { get; } = HugePages.Array<double>(problem.Width);

    /// <summary>The solution.</summary>
    public double[] Step { get; } = HugePages.Array<double>(problem.Width);

    /// <param name="curvatureOf">A row's, without its weight and the cost.</param>
    /// <param name="cancellation">Ends it early.</param>
    public Task SetRowsAsync(Func<int, double> curvatureOf, CancellationToken cancellation)
    {
        _curved.Clear();
        for (int row = 0; row < problem.Rows.Length; row++)
        {
            double curvature = problem.Cost * problem.Weight(in problem.Rows[row]) * curvatureOf(row);
            if (curvature > 0)
                _curved.Add((row, curvature));
        }

        return _sums.SumAsync(Diagonal, _curved.Count, AddDiagonal, cancellation);
    }

    /// <summary>
    /// Where rows far outnumber features, keeps a sample of them, drawn by their curvature and weighted to stand for all.
    /// </summary>
    /// <returns>By place, what the sample lacks of half the diagonal. A step without it would overshoot along rare features.</returns>
    public async Task<double[]> ThinAsync(ulong seed, CancellationToken cancellation)
    {
        double[] lacking = new double[problem.Width];
        double wanted = Math.Max(MinSampledRows, SampledRowsPerFeature * problem.Width);
        double[] sums = await exchanger.SumAsync([_curved.Count, _curved.Sum(row => row.Curvature)], cancellation).ConfigureAwait(false);
        if (sums[0] < 2 * wanted)
            return lacking;

        double sureCurvature = sums[1] / wanted;
        double Draw(int row) => Hashing.Mix(seed, (ulong)problem.Set.Shard.RowNumbers[row]) / (double)ulong.MaxValue;
        _curved.RemoveAll(row => Draw(row.Row) * sureCurvature > row.Curvature);
        foreach (ref (int Row, double Curvature) row in CollectionsMarshal.AsSpan(_curved))
            row.Curvature = Math.Max(row.Curvature, sureCurvature);
        await _sums.SumAsync(_product, _curved.Count, AddDiagonal, cancellation).ConfigureAwait(false);
        for (int place = 0; place < lacking.Length; place++)
            lacking[place] = Math.Max(0, (Diagonal[place] / 2) - _product[place]);
        return lacking;
    }

    /// <param name="gradient">The step is for minus this.</param>
    /// <param name="ridge">By place, the diagonal matrix.</param>
    /// <param name="scales">By place, about one over the whole diagonal; 0 holds a weight still.</param>
    /// <param name="forcing">The share of the gradient that may be left.</param>
    /// <param name="cancellation">Ends it early.</param>
    public async Task SolveAsync(double[] gradient, double[] ridge, double[] scales, double forcing, CancellationToken cancellation)
    {
        double size = Begin(gradient, scales);
        double enough = forcing * forcing * size;
        for (int iteration = 0; iteration < MaxIterations && size > enough; iteration++)
        {
            cancellation.ThrowIfCancellationRequested();
            await _sums.SumAsync(_product, _curved.Count, AddProduct, cancellation).ConfigureAwait(false);
            size = Advance(ridge, scales, size);
        }
    }

    /// <summary>Writes each row's product with a vector.</summary>
    public void Multiply(double[] vector, double[] byRow) => workers.Run(byRow.Length, problem.EntriesPerRow, (_, from, to) =>
    {
        for (int row = from; row < to; row++)
            byRow[row] = problem.Rows[row].ExactDot(vector);
        return 0;
    });

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private double Begin(double[] gradient, double[] scales)
    {
        double size = 0;
        for (int place = 0; place < Step.Length; place++)
        {
            Step[place] = 0;
            _residual[place] = -gradient[place];
            _direction[place] = scales[place] * _residual[place];
            size += _direction[place] * _residual[place];
        }

        return size;
    }

    /// <returns>The scaled squared size of the residual; 0 if rounding has left no way on.</returns>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private double Advance(double[] ridge, double[] scales, double size)
    {
        double curvature = 0;
        for (int place = 0; place < Step.Length; place++)
        {
            _product[place] += ridge[place] * _direction[place];
            curvature += _product[place] * _direction[place];
        }

        double length = size / curvature;
        if (!(length > 0) || !double.IsFinite(length))
            return 0;
        double nextSize = 0;
        for (int place = 0; place < Step.Length; place++)
        {
            Step[place] += length * _direction[place];
            _residual[place] -= length * _product[place];
            nextSize += scales[place] * _residual[place] * _residual[place];
        }

        double kept = nextSize / size;
        for (int place = 0; place < Step.Length; place++)
            _direction[place] = (scales[place] * _residual[place]) + (kept * _direction[place]);
        return nextSize;
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void AddDiagonal(double[] sums, int from, int to)
    {
        for (int at = from; at < to; at++)
        {
            (int row, double curvature) = _curved[at];
            foreach ((int place, float value) in problem.Rows[row].Entries)
                sums[place] += curvature * value * value;
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void AddProduct(double[] sums, int from, int to)
    {
        for (int at = from; at < to; at++)
        {
            LaneMemory.Prefetch<Entry>(problem.Rows[_curved[Math.Min(at + 1, to - 1)].Row].Entries);
            (int number, double curvature) = _curved[at];
            ref readonly Row row = ref problem.Rows[number];
            row.AddTo(sums, curvature * row.ExactDot(_direction));
        }
    }
}
