using System.Globalization;
using SparCml.Learning;
using SparCml.Learning.Linear;
using SparCml.Testing;

namespace SparCml.Tests.Learning;

public sealed class SolverTests : IDisposable
{
    private readonly Scratch _scratch = new();
    private readonly string _train;

    public SolverTests() => _train = _scratch.Write("train.svm", Rows.Generate(1200).Text());

    public void Dispose() => _scratch.Dispose();

    /// <summary>The optima are LIBLINEAR's.</summary>
    [SkippableTheory]
    [InlineData("sms-trigram", 1e-4, 0.138803, 0.038257)]
    [InlineData("sofia-demo", 1e-3, 0.018541, 0.000718)]
    [InlineData("agaricus", 1e-3, 0.046199, 0.006489)]
    public async Task Real_data_sets_end_near_the_optimum_at_any_rank_count(string name, double lambda, double logistic, double hinge)
    {
        string path = Repository.SharedData($"{name}/train.svm");
        foreach (int ranks in (int[])[1, 2, 5])
        {
            foreach ((Loss loss, Solver solver) in ((Loss, Solver)[])[(Loss.Logistic, Solver.Sgd), (Loss.Logistic, Solver.Scd),
                (Loss.Hinge, Solver.Sgd)])
            {
                TrainingResult result = await Training.RunAsync(path, ranks,
                    new() { Loss = loss, Solver = solver, Lambda = lambda, TestPath = Repository.SharedData($"{name}/test.svm") });
                double optimum = loss == Loss.Hinge ? hinge : logistic;
                Assert.InRange(result.Objective, optimum - 1e-6, optimum * (loss == Loss.Hinge ? 1.05 : 1.01));
                Assert.InRange(result.LowerBound, 0, optimum + 1e-6);
                Assert.InRange(result.TestAccuracy!.Value, 0.97, 1);
            }
        }
    }

    /// <summary>Here each rank's block takes a frequent feature's weight all the way to 1, from wherever it starts.</summary>
    [Theory]
    [InlineData(2)]
    [InlineData(7)]
    public void Ranks_that_each_correct_a_frequent_features_weight_overshoot_only_once(int ranks)
    {
        float[] shared = [0];
        float[] own = [0];
        var head = new LaggingHead(shared, ranks);
        foreach (int expected in (int[])[ranks, 1, 1, 1])
        {
            own[0] = 1;
            head.Leave(own);
            using SparseVector<float> change = SparseVector.CreateDense<float>([ranks * (own[0] - shared[0])]);
            shared[0] += change[0];
            head.Follow(own, change);
            Assert.Equal(expected, shared[0], 1e-4);
        }

        Assert.Equal(0, head.SquaredDistance(), 1e-8);
    }

    [Fact]
    public async Task Every_option_reaches_the_same_optimum_and_reports_the_true_objective()
    {
        double optimum = (await Training.RunAsync(_train, 1, new() { Solver = Solver.Scd, Tolerance = 1e-5 })).Objective;
        TrainingOptions[] variants =
        [
            new(), new() { Staleness = 3 }, new() { TopK = 64, BatchSize = 100 }, new() { Compression = Compression.Qsgd(4) },
            new() { Schedule = Schedule.Constant },
            new() { Schedule = Schedule.InverseSqrt, StepSize = 1 }, new() { BatchSize = 5000, Threads = 2 },
            new() { Solver = Solver.Scd, Algorithm = Algorithm.Dense },
        ];
        foreach (TrainingOptions options in variants)
        {
            TrainingResult result = await Training.RunAsync(_train, 3, options);
            Assert.True(result.Converged && result.Objective <= 1.005 * optimum, $"{options}: {result.Objective}");
            double loss = new RowStream(result.Model).Read(_train)
                .Average(row => Math.Log(1 + Math.Exp(-row.Label * result.Model.Margins(row.Entries)[0])));
            Assert.Equal(
                loss + (Training.Weights(result).Sum(weight => (double)weight * weight) / 2 / result.Rows), result.Objective, 1e-6);
        }

        string sorted = _scratch.Write("sorted.svm", File.ReadLines(_train).OrderBy(line => line[0]).Text());
        Assert.InRange((await Training.RunAsync(sorted, 4)).Objective, 0, 1.005 * optimum);
    }

    [Fact]
    public async Task Sparse_and_dense_aggregation_give_the_same_model() =>
        Training.AssertSameModel(await Training.RunAsync(_train, 3, new() { Epochs = 5, Bias = true }),
            await Training.RunAsync(_train, 3, new() { Epochs = 5, Bias = true, Algorithm = Algorithm.Dense }));

    [Theory]
    [InlineData(Solver.Sgd)]
    [InlineData(Solver.Scd)]
    public async Task Least_squares_finds_a_line_with_its_bias(Solver solver)
    {
        string path = _scratch.Write(
            "line.svm", Enumerable.Range(0, 200)
                .Select(i => string.Create(CultureInfo.InvariantCulture, $"{(3 * i / 100.0) + 5} 1:{i / 100.0}")).Text());
        TrainingResult result = await Training.RunAsync(
            path, 2, new() { Loss = Loss.Squared, Solver = solver, Bias = true, Lambda = 1e-5, TestPath = path });
        Assert.Equal(11, result.Model.Margins([1], [2])[0], 0.01);
        Assert.InRange(result.TestRmse!.Value, 0, 0.01);
    }

    [Fact]
    public async Task Divergence_is_reported_and_never_saved()
    {
        var options = new TrainingOptions
        {
            Loss = Loss.Squared,
            Schedule = Schedule.Constant,
            StepSize = 1000,
            ModelPath = _scratch["model"]
        };
        Assert.StartsWith("Training diverged", await Training.FailAsync<ArithmeticException>(_train, options));
        Assert.False(File.Exists(_scratch["model"]));
    }

    [Theory]
    [InlineData(Solver.Sgd, 100)]
    [InlineData(Solver.Dual, 3)]
    [InlineData(Solver.Newton, 3)]
    public async Task Survivors_of_a_loss_in_the_middle_of_an_epoch_reach_the_optimum(Solver solver, int messages)
    {
        var network = new FaultyNetwork();
        await using LocalGroup group = await LocalGroup.StartAsync(4, network: network);
        int sent = 0;
        bool isTraining = false;
        network.Watch(message =>
        {
            if (isTraining && message.From == 0 && ++sent == messages)
                network.Kill(0);
        });
        Task<TrainingResult>[] runs =
            [.. group.Select(rank => LinearTrainer.TrainAsync(rank, _train, new() { Solver = solver }, _ => isTraining = true))];
        await Assert.ThrowsAsync<RankLostException>(runs[0].Soon);
        Assert.All(await Task.WhenAll(runs[1..]).Soon(), result => Assert.Equal((true, 1200), (result.Converged, result.Rows)));
    }
}
