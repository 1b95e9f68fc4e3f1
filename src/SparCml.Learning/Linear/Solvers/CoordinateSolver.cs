using System.Runtime.CompilerServices;
using SparCml.Kernels.Coding;

namespace SparCml.Learning.Linear;

/// <summary>
/// Stochastic block coordinate descent. Each rank owns a range of the features, and in each step updates a random block of them.
/// </summary>
/// <remarks>
/// The rows stay shared out, so a step has three parts: a reduce-scatter brings each block's derivatives to its owner, a sparse allgather
/// shares the owners' Newton steps, and a small allreduce finds how far all may go together. That last part is why it converges at any
/// rank count, however alike the features are that move at once.
/// </remarks>
internal sealed class CoordinateSolver : ISolver
{
    private const int DefaultBlock = 100;

    private readonly Problem _problem;
    private readonly Exchanger _exchanger;
    private readonly Workers _workers;
    private readonly Certifier _certifier;
    private readonly Columns _columns;
    private readonly Accumulator _marginChanges;
    private readonly float[] _weights;
    private readonly double[] _margins;
    private readonly double[] _slopes;
    private readonly int[] _order;
    private readonly int _seed;
    private readonly int _block;
    private readonly int _size;
    private readonly int _rank;
    private readonly double _entriesPerColumn;

    public CoordinateSolver(Problem problem, TrainingState state, TrainingOptions options, Exchanger exchanger)
    {
        _problem = problem;
        _exchanger = exchanger;
        _workers = new Workers(options.Threads);
        _certifier = new Certifier(problem, exchanger, _workers);
        _weights = state.Weights;
        _seed = options.Seed;
        _rank = exchanger.World.Rank;
        _size = exchanger.World.Size;
        _block = Math.Min(options.BatchSize ?? DefaultBlock, MaxRange);
        _columns = new Columns(problem.Rows, _weights.Length);
        _entriesPerColumn = (double)problem.Set.Shard.TotalNonZeros / _size / _weights.Length;
        _marginChanges = new Accumulator(Math.Max(1, problem.Rows.Length));
        _margins = [.. problem.Rows.Select(row => row.ExactDot(_weights))];
        _slopes = [.. problem.Rows.Select((row, number) => problem.Slope(in row, _margins[number]))];
        _order = [.. Enumerable.Range(0, _weights.Length)];
    }

    private int MaxRange => (_weights.Length + _size - 1) / _size;

    public async Task<Bounds> RunEpochAsync(int epoch, CancellationToken cancellation)
    {
        Shuffle(epoch);
        for (int offset = 0; offset < MaxRange; offset += _block)
        {
            using SparseVector<double> partial = Derivatives(offset);
            using SparseVector<double> derivatives = await _exchanger.WaitAsync(
                _exchanger.World.ReduceScatterAsync(partial, cancellationToken: cancellation)).ConfigureAwait(false);
            using SparseVector<float> mine = NewtonSteps(Block(_rank, offset), derivatives.Values, out double gain);
            using SparseVector<float> direction = await _exchanger.ReceiveAsync(
                _exchanger.GatherAsync(mine, (Start(_rank), Start(_rank + 1)), cancellation)).ConfigureAwait(false);
            await MoveAsync(direction, gain, cancellation).ConfigureAwait(false);
        }

        return await EvaluateAsync(cancellation).ConfigureAwait(false);
    }

    private int Start(int rank) => (int)((long)_weights.Length * rank / _size);

    private ReadOnlySpan<int> Block(int rank, int offset) =>
        _order.AsSpan(Math.Min(Start(rank) + offset, Start(rank + 1))..Math.Min(Start(rank) + offset + _block, Start(rank + 1)));

    /// <summary>Every rank draws every rank's order, so the blocks need no message.</summary>
    private void Shuffle(int epoch)
    {
        ulong seed = Hashing.Mix((ulong)_seed, (ulong)epoch);
        for (int rank = 0; rank < _size; rank++)
        {
            int start = Start(rank);
            int end = Start(rank + 1);
            for (int at = start; at < end; at++)
            {
                int other = start + (int)(Hashing.Mix(seed, (ulong)at) % (ulong)(at - start + 1));
                (_order[at], _order[other]) = (_order[other], _order[at]);
            }
        }
    }

    /// <summary>This rank's rows' part of the first and second derivative, for each coordinate of each rank's block.</summary>
    private SparseVector<double> Derivatives(int offset)
    {
        double[] derivatives = new double[2 * _size * _block];
        _workers.Run(_size * _block, _entriesPerColumn, (_, from, to) =>
        {
            for (int slot = from; slot < to; slot++)
            {
                if (Block(slot / _block, offset) is var block && slot % _block < block.Length)
                    (derivatives[2 * slot], derivatives[(2 * slot) + 1]) = Derive(block[slot % _block]);
            }

            return 0;
        });
        return SparseVector.CreateDense<double>(derivatives);
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private (double First, double Second) Derive(int feature)
    {
        double first = 0;
        double second = 0;
        foreach ((int row, float value) in _columns[feature])
        {
            first += _problem.Weight(in _problem.Rows[row]) * _slopes[row] * value;
            second += Curvature(row) * value * value;
        }

        return (first / _problem.TotalRows, second / _problem.TotalRows);
    }

    /// <summary>The squared hinge's curvature jumps, so a step that is to be safe takes it at its highest everywhere.</summary>
    private double Curvature(int row) =>
        _problem.Weight(in _problem.Rows[row]) * (_problem.Loss == Loss.SquaredHinge ? 2 : Losses.Curvature(_problem.Loss, _slopes[row]));

    private SparseVector<float> NewtonSteps(ReadOnlySpan<int> block, ReadOnlySpan<double> derivatives, out double gain)
    {
        float[] steps = new float[block.Length];
        gain = 0;
        for (int i = 0; i < block.Length; i++)
        {
            double gradient = derivatives[2 * i] + (_problem.Lambda * _weights[block[i]]);
            steps[i] = (float)(-gradient / (derivatives[(2 * i) + 1] + _problem.Lambda));
            gain -= gradient * steps[i];
        }

        return SparseVector.Create<float>(_weights.Length, block, steps);
    }

    /// <summary>A Newton step along the joint direction, shortened so that the objective is sure to fall.</summary>
    private async Task MoveAsync(SparseVector<float> direction, double gain, CancellationToken cancellation)
    {
        double squares = 0;
        foreach ((int feature, float step) in direction)
        {
            _marginChanges.Add(_columns[feature], step);
            squares += (double)step * step;
        }

        using SparseVector<float> changes = _marginChanges.Take();
        double[] sums = new double[2 + _size];
        sums[0] = gain;
        foreach ((int row, double change) in changes)
        {
            sums[1] += Curvature(row) * change * change;
            sums[2 + _rank] = Math.Max(sums[2 + _rank], Math.Abs(change));
        }

        await _exchanger.SumAsync(sums, cancellation).ConfigureAwait(false);
        if (sums[0] == 0)
            return;

        // The logistic loss's curvature grows by at most a factor e for each unit that a margin moves.
        double length = sums[0] / ((sums[1] / _problem.TotalRows) + (_problem.Lambda * squares));
        double reach = sums[2..].Max();
        if (_problem.Loss == Loss.Logistic && length * reach > 1e-6)
            length = Math.Log(1 + (length * reach)) / reach;
        foreach ((int feature, float step) in direction)
            _weights[feature] += (float)(length * step);
        foreach ((int row, float change) in changes)
        {
            _margins[row] += length * change;
            _slopes[row] = _problem.Slope(in _problem.Rows[row], _margins[row]);
        }
    }

    private Task<Bounds> EvaluateAsync(CancellationToken cancellation)
    {
        // Margins are computed afresh, so that rounding does not pile up in them.
        for (int number = 0; number < _margins.Length; number++)
        {
            _margins[number] = _problem.Rows[number].ExactDot(_weights);
            _slopes[number] = _problem.Slope(in _problem.Rows[number], _margins[number]);
        }

        return _certifier.CertifyAsync(_weights, _slopes, cancellation);
    }
}
