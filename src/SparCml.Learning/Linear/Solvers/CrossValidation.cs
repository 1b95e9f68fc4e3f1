using SparCml.Kernels.Coding;

namespace SparCml.Learning.Linear;

/// <summary>Scores a cost by training on all folds but one, in turn, and predicting that one. It can search for the best cost.</summary>
internal sealed class CrossValidation
{
    // The search is over the cost times a row's mean squared norm, in powers of two, so that it suits features of any scale.
    private const int FirstExponent = -10;
    private const int LastExponent = 14;

    // At small costs nothing is learned yet and all scores tie, so the search gives up only above the exponent 0.
    private const int DoublingsWithoutGain = 4;

    private readonly Communicator _world;
    private readonly TrainingSet _set;
    private readonly Sides?[] _sides;
    private readonly TrainingOptions _options;
    private readonly Fitter _fitter;
    private readonly CancellationToken _cancellation;
    private readonly int _folds;

    // By fold and class. Each fit starts from the last one of the same.
    private readonly TrainingState?[,] _states;

    public CrossValidation(
        Communicator world, TrainingSet set, Sides?[] sides, TrainingOptions options, Traffic traffic, CancellationToken cancellation)
    {
        _world = world;
        _set = set;
        _sides = sides;
        _options = options;
        _fitter = new Fitter(world, options, traffic, cancellation);
        _cancellation = cancellation;
        _folds = options.Folds!.Value;
        _states = new TrainingState?[_folds, sides.Length];
        if (_folds > set.Shard.TotalRows)
            throw new InvalidDataException($"{set.Shard.TotalRows} rows do not make {_folds} folds.");
    }

    /// <param name="lambda">Null to search.</param>
    public async Task<Validation> RunAsync(double? lambda)
    {
        long rows = _set.Shard.TotalRows;
        if (lambda is { } given)
            return new Validation(given, await ScoreAsync(cost: 1 / (given * rows)).ConfigureAwait(false));

        // The L1 penalty's cost scales with a row's norm, and the L2 penalty's with its square.
        int scale = Math.ILogB(Math.Max(_set.MeanSquaredNorm, double.Epsilon)) / (_options.Penalty == Penalty.L1 ? 2 : 1);
        Validation? best = null;
        int bestExponent = FirstExponent;
        for (int exponent = FirstExponent; exponent <= Math.Min(LastExponent, Math.Max(0, bestExponent) + DoublingsWithoutGain); exponent++)
        {
            double cost = Math.ScaleB(1, exponent - scale);
            double score = await ScoreAsync(cost).ConfigureAwait(false);
            if (best is not null && (_options.Loss == Loss.Squared ? score >= best.Score : score <= best.Score))
                continue;
            best = new Validation(1 / (cost * rows), score);
            bestExponent = exponent;
        }

        return best!;
    }

    /// <summary>
    /// Each run of as many rows as there are folds gives one to each, so a file that is sorted by label splits evenly too.
    /// </summary>
    private int FoldOf(long rowNumber) =>
        (int)(((Hashing.Mix((ulong)_options.Seed, (ulong)(rowNumber / _folds)) % (ulong)_folds) + (ulong)rowNumber) % (ulong)_folds);

    private async Task<double> ScoreAsync(double cost)
    {
        long rows = _set.Shard.TotalRows;
        var scorer = new Scorer(_options.Loss, [.. _set.Shard.Classes.Select(label => label.Value)]);
        for (int fold = 0; fold < _folds; fold++)
        {
            int rest = (int)(rows % _folds);
            long heldOut = (rows / _folds) + Enumerable.Range(0, rest).Count(last => FoldOf(rows - 1 - last) == fold);
            float[][] weights =
                await FitAsync(fold, _set.Subset(number => FoldOf(number) != fold, rows - heldOut), cost).ConfigureAwait(false);
            foreach (Row row in _set.Shard.Rows.Where((_, place) => FoldOf(_set.Shard.RowNumbers[place]) == fold))
                scorer.Add(Array.ConvertAll(weights, row.ExactDot), row.Label);
        }

        ModelScore score = await scorer.FinishAsync(_world, _cancellation).ConfigureAwait(false);
        return score.Accuracy ?? score.Rmse!.Value;
    }

    private async Task<float[][]> FitAsync(int fold, TrainingSet others, double cost)
    {
        float[][] weights = new float[_sides.Length][];
        for (int vector = 0; vector < _sides.Length; vector++)
        {
            TrainingState state = _states[fold, vector] ??= new TrainingState(_set.Width);
            state.ForgetBounds();
            var problem = new Problem(others, _options.Loss, _options.Penalty, 1 / (cost * others.Shard.TotalRows), _sides[vector]);
            await _fitter.FitAsync(problem, state).ConfigureAwait(false);
            weights[vector] = state.BestWeights;
        }

        return weights;
    }
}
