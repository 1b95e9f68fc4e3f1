using SparCml.Learning.Common;
using static System.FormattableString;

namespace SparCml.Learning.Linear;

/// <summary>One rank's part in one training, through however many generations of the group.</summary>
internal sealed class TrainingRun(
    Communicator world, IRowSource source, TrainingOptions asked, Action<TrainingProgress>? onEpoch, CancellationToken cancellation)
{
    private readonly Traffic _traffic = new();
    private readonly HashSet<string> _warned = [];
    private TrainingOptions _options = asked;

    public async Task<TrainingResult> RunAsync()
    {
        using var files = new TrainingFiles(world, _options, cancellation);
        var healer = new TrainingHealer(world, files, cancellation);
        while (true)
        {
            string cause = "New nodes have come.";
            try
            {
                if (await RunGenerationAsync(files, healer).ConfigureAwait(false) is { } result)
                    return result;
            }
            catch (RankLostException lost) when (source.OutlivesRanks)
            {
                cause = lost.Message;
            }

            try
            {
                await world.RegroupAsync(healer.Progress, cancellation).ConfigureAwait(false);
            }
            catch (RankLostException last)
            {
                throw new RankLostException($"{cause} {last.Message}", last.Ranks);
            }

            if (world.Rank == 0)
                _options.OnWarning?.Invoke($"{cause} Going on with {world.Size} {(world.Size == 1 ? "rank" : "ranks")}.");
        }
    }

    /// <returns>Null if the ranks agreed to let newcomers in.</returns>
    private async Task<TrainingResult?> RunGenerationAsync(TrainingFiles files, TrainingHealer healer)
    {
        await files.CheckAsync(source.Name).ConfigureAwait(false);
        if (await files.HasCheckpointOfSgdAsync().ConfigureAwait(false) && _options is { Solver: Solver.Auto, Penalty: Penalty.L2 })
            _options = _options with { Solver = Solver.Sgd };
        TrainingSet set = await TrainingSet.LoadAsync(world, source, _options, cancellation).ConfigureAwait(false);
        Warn(DataWarnings.OfTraining(source.Name, set.Shard));
        DataShard? test = await LoadTestAsync(set.Shard).ConfigureAwait(false);

        long rows = set.Shard.TotalRows;
        bool searches = _options is { Folds: not null, Lambda: null, Cost: null };
        double? given = searches ? null : _options.Lambda ?? 1 / ((_options.Cost ?? 1) * rows);
        files.Open(set, Describe(given));
        await CheckSettingsAsync(given).ConfigureAwait(false);
        TrainingState state = await healer.AgreeAsync(set).ConfigureAwait(false);
        Sides?[] sides = await ClassSides.FindAsync(world, set.Shard, _options, cancellation).ConfigureAwait(false);
        if (_options.Folds is not null)
            state.Validation ??= await new CrossValidation(world, set, sides, _options, _traffic, cancellation).RunAsync(given)
                .ConfigureAwait(false);

        double lambda = given ?? state.Validation!.Lambda;
        while (true)
        {
            string? label = sides.Length > 1 ? set.Shard.Classes[state.Finished.Count].Text : null;
            var problem = new Problem(set, _options.Loss, _options.Penalty, lambda, sides[state.Finished.Count]);
            var fitter = new Fitter(world, _options, _traffic, cancellation)
            {
                AdmitsNewcomers = source.OutlivesRanks,
                OnEpoch = objective =>
                {
                    onEpoch?.Invoke(new TrainingProgress(state.Epoch, label, objective, state.Best.Lower, world.Size));
                    return files.EndEpochAsync(state);
                },
            };
            if (!await fitter.FitAsync(problem, state).ConfigureAwait(false))
                return null;
            // The last class stays open, so that a checkpoint can go on for more epochs.
            if (state.Finished.Count == sides.Length - 1)
                return await FinishAsync(problem, fitter, test, state, files).ConfigureAwait(false);
            state.CompleteClass();
        }
    }

    private void Warn(IEnumerable<string> warnings)
    {
        foreach (string warning in warnings)
        {
            if (_warned.Add(warning) && world.Rank == 0)
                _options.OnWarning?.Invoke(warning);
        }
    }

    private async Task<DataShard?> LoadTestAsync(DataShard training)
    {
        if (_options.TestPath is not { } path)
            return null;
        double[] classes = [.. training.Classes.Select(label => label.Value)];
        var rules = new ReadingRules(
            _options.Threads, AddsBias: false, HasClasses: classes.Length > 0,
            first => FirstRows.FormFor(_options.Loss, training.HasRowWeights, classes, first));
        return await DataShard.LoadAsync(world, TrainingFiles.Source(path, _options), rules, cancellation).ConfigureAwait(false);
    }

    /// <summary>The settings that decide what is minimized and what the state means. Others may change when a job resumes.</summary>
    /// <remarks>A checkpoint stores this text, so the wording of a setting never changes, and one at its default adds nothing.</remarks>
    private string Describe(double? lambda)
    {
        // These three go on from each other's state.
        Solver solver = _options.Solver is Solver.Auto or Solver.Newton ? Solver.Dual : _options.Solver;
        IEnumerable<string> classWeights =
            _options.ClassWeights?.Select(weight => Invariant($", class {weight.Key} weighs {weight.Value}")) ?? [];
        return Invariant($"loss {_options.Loss}, lambda {(object?)lambda ?? "to be found"}, {(_options.Bias ? "a" : "no")} bias")
            .ToLowerInvariant()
            + Invariant($", solver {solver}, schedule {_options.Schedule}, seed {_options.Seed}").ToLowerInvariant()
            + (_options.StepSize is { } step ? Invariant($", step size {step}") : "")
            + (_options.BatchSize is { } batch ? Invariant($", batch size {batch}") : "")
            + (_options.Penalty == Penalty.L1 ? ", penalty l1" : "")
            + (_options.Folds is { } folds ? Invariant($", {folds} folds") : "")
            + (_options.BalancesClasses ? ", balanced classes" : "")
            + string.Concat(classWeights.Order(StringComparer.Ordinal));
    }

    private async Task CheckSettingsAsync(double? lambda)
    {
        string mine = Invariant($"{Describe(lambda)}, epochs {(object?)_options.Epochs ?? "as needed"}")
            + Invariant($", tolerance {_options.ToleranceOrDefault}, by {_options.Solver}").ToLowerInvariant();
        List<string> all =
            await world.ExchangeAsync(writer => writer.Write(mine), reader => reader.ReadString(), cancellation).ConfigureAwait(false);
        if (all.FindIndex(settings => settings != all[0]) is >= 0 and var odd)
            throw new InvalidDataException($"Rank 0 trains with {all[0]}, but rank {odd} with {all[odd]}.");
    }

    private async Task<TrainingResult> FinishAsync(Problem last, Fitter fitter, DataShard? test, TrainingState state, TrainingFiles files)
    {
        DataShard shard = last.Set.Shard;
        (float[] Weights, Bounds Bounds)[] vectors = [.. state.Finished, (state.BestWeights, state.Best)];
        LinearModel model = ToModel(last, vectors.Select(vector => vector.Weights));
        if (test is not null)
            Warn(DataWarnings.OfScoring(_options.TestPath!, model, test.UsesIndexZero, test.LargestIndex, test.Classes));
        ModelScore? score = test is null ? null : await model.Score(test.Rows).FinishAsync(world, cancellation).ConfigureAwait(false);
        await files.StoreAsync(model, state).ConfigureAwait(false);
        return new TrainingResult(model)
        {
            Objective = vectors.Sum(vector => vector.Bounds.Objective),
            LowerBound = vectors.Sum(vector => vector.Bounds.Lower),
            Converged = vectors.All(vector => fitter.IsConverged(vector.Bounds)),
            Solver = fitter.SolverOf(last, state),
            Epochs = state.TotalEpochs,
            Rows = shard.TotalRows,
            NonZeros = shard.TotalNonZeros,
            TestScore = score,
            CrossValidatedAccuracy = last.Loss == Loss.Squared ? null : state.Validation?.Score,
            CrossValidatedRmse = last.Loss == Loss.Squared ? state.Validation?.Score : null,
            CommunicationTime = TimeSpan.FromSeconds(_traffic.Seconds),
            FillIn = _traffic.ResultEntries / (Math.Max(1, _traffic.Steps) * (shard.LargestIndex + 1.0)),
        };
    }

    private LinearModel ToModel(Problem problem, IEnumerable<float[]> weights)
    {
        TrainingSet set = problem.Set;
        string[] labels = [.. set.Shard.Classes.Select(label => label.Text)];
        int indexBase = set.Shard.UsesIndexZero ? 0 : 1;
        var model = new LinearModel(
            problem.Loss, problem.Lambda, indexBase, _options.Bias, labels, set.Features, [.. weights.Select(set.ByFeature)])
        {
            Penalty = problem.Penalty,
            HasRowWeights = set.Shard.HasRowWeights,
        };
        return problem.Penalty == Penalty.L1 ? model.WithoutUnusedFeatures() : model;
    }
}
