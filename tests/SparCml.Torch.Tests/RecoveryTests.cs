using SparCml.Learning;
using SparCml.Testing;
using TorchSharp;
using TorchSharp.Modules;
using static SparCml.Torch.Tests.Harness;
using static TorchSharp.torch;
using static TorchSharp.torch.optim.lr_scheduler;

namespace SparCml.Torch.Tests;

/// <summary>Ranks that come apart, through a loss or through uneven inputs, and have to come together again.</summary>
public sealed class RecoveryTests : IDisposable
{
    private readonly FaultyNetwork _network = new();
    private readonly Barrier _parting = new(3);

    public void Dispose() => _parting.Dispose();

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public async Task Survivors_one_step_apart_keep_the_same_rates_and_parameters(bool passesScheduler)
    {
        float[][] ends = await OnRanks(3, world =>
        {
            int node = world.Rank;
            using Linear model = nn.Linear(4, 1).Seeded(node);
            using var parallel = new DataParallel(world, model);
            using var optimizer = optim.Adam(model.parameters(), 0.1);
            LRScheduler scheduler = LambdaLR(optimizer, step => 1.0 / (1 + step));
            List<float> rates = [];
            for (long steps = 0; steps < 8;)
            {
                using var scope = NewDisposeScope();
                try
                {
                    optimizer.zero_grad();
                    parallel.Backward(model.call(Noise((int)steps + node, 2, 4)).square().sum());
                    if (steps == 3 && world.Generation == 1 && !PartWays(node))
                        return [];
                    rates.Add((float)optimizer.ParamGroups.Single().LearningRate);
                    optimizer.step();
                    scheduler.step();
                    steps++;
                }
                catch (RankLostException)
                {
                    steps = passesScheduler ? parallel.Recover(optimizer, steps, scheduler) : parallel.Recover(optimizer, steps);
                }
            }

            Assert.Equal([0.1f / 5, 0.1f / 6, 0.1f / 7, 0.1f / 8], rates[^4..], (a, b) => Math.Abs(a - b) < 1e-7);
            return model.Values();
        }, _network);
        ends[1..].Agreed();
    }

    [Theory]
    [InlineData(1)]
    [InlineData(3)]
    public async Task Survivors_one_step_apart_end_each_epoch_of_Batches_together_and_skip_no_row(int atStep)
    {
        // Four steps make an epoch, so after step 3 the survivors are in different epochs.
        List<(int Epoch, long Row)>[] trained = await OnRanks(3, world =>
        {
            int node = world.Rank;
            using Linear model = nn.Linear(1, 1);
            using var parallel = new DataParallel(world, model);
            using var optimizer = optim.SGD(model.parameters(), 0.01);
            List<(int, long)> averaged = [];
            long steps = 0;
            for (int epoch = 1; epoch <= 2; epoch++)
            {
                foreach (long[] rows in world.Batches(rows: 24, batchSize: 2, epoch))
                {
                    try
                    {
                        parallel.Backward(model.call(ones(1, 1)).sum());
                        averaged.AddRange(rows.Select(row => (epoch, row)));
                        if (steps == atStep && world.Generation == 1 && !PartWays(node))
                            return averaged;
                        optimizer.step();
                        steps++;
                    }
                    catch (RankLostException)
                    {
                        steps = parallel.Recover(optimizer, steps);
                    }
                }
            }

            world.BarrierAsync().GetAwaiter().GetResult();
            return averaged;
        }, _network);
        Assert.Equal(2 * 24, trained.SelectMany(rows => rows).Count());
        Assert.Equal(2 * 24, trained.SelectMany(rows => rows).Distinct().Count());
    }

    [Fact]
    public async Task Uneven_inputs_without_a_join_are_an_error_on_both_ranks_and_no_long_wait() => Assert.All(
        await OnRanks(2, world => Assert.Throws<CollectiveTimeoutException>(() =>
        {
            using Linear model = nn.Linear(1, 1);
            using var parallel = new DataParallel(world, model);
            for (int step = 0; step < 5 + world.Rank; step++)
                parallel.Backward(model.call(ones(1, 1)).sum());
            world.BarrierAsync().GetAwaiter().GetResult();
        })),
        error => Assert.Matches("^Every .*rank 0 in .*Barrier, without rank 1; rank 1 in call 6 named 'gradient", error.Message));

    [Fact]
    public async Task Uneven_inputs_are_an_error_even_while_the_process_computes_and_nobody_awaits_the_barrier() => Assert.All(
        await OnRanks(3, world => Assert.Throws<CollectiveTimeoutException>(() =>
        {
            using Linear model = nn.Linear(1, 1);
            using var parallel = new DataParallel(world, model);
            for (int step = 0; step < 2 + (world.Rank / 2); step++)
                parallel.Backward(model.call(ones(1, 1)).sum());
            Task barrier = world.BarrierAsync();
            while (!barrier.IsCompleted)
                Thread.Yield();
            barrier.GetAwaiter().GetResult();
        })),
        error => Assert.Matches("^Every .*ranks 0, 1 in .*Barrier, without rank 2; rank 2 in call 3 named", error.Message));

    [Theory]
    [InlineData(2, 4, 3)]
    [InlineData(3, 0, 1)]
    [InlineData(2, 2, 2)]
    public async Task With_a_join_uneven_inputs_train_as_if_the_missing_batches_had_no_gradient(params int[] batches)
    {
        Tensor Loss(Linear model, int rank, int step) => model.call(Noise((10 * rank) + step, 2, 4)).square().sum();
        float[][] ends = await OnRanks(3, world =>
        {
            using Linear model = nn.Linear(4, 1).Seeded(0);
            using var parallel = new DataParallel(world, model);
            using var optimizer = optim.SGD(model.parameters(), 0.1, momentum: 0.5);
            void Step(int step)
            {
                optimizer.zero_grad();
                parallel.Backward(Loss(model, world.Rank, step));
                optimizer.step();
            }

            for (int step = 0; step < batches[world.Rank]; step++)
                Step(step);
            parallel.Join(optimizer);
            Step(9);
            return model.Values();
        });

        using Linear alone = nn.Linear(4, 1).Seeded(0);
        using var plain = optim.SGD(alone.parameters(), 0.1, momentum: 0.5);
        foreach (int step in Enumerable.Range(0, batches.Max()).Append(9))
        {
            plain.zero_grad();
            foreach (int rank in Enumerable.Range(0, 3).Where(rank => step < batches[rank] || step == 9))
                (Loss(alone, rank, step) / 3).backward();
            plain.step();
        }

        Assert.Equal(alone.Values(), ends.Agreed(), (a, b) => Math.Abs(a - b) < 1e-5);
    }

    [Theory]
    [InlineData("dense", ScalarType.Float32)]
    [InlineData("dense", ScalarType.BFloat16)]
    [InlineData("top-k", ScalarType.Float16)]
    [InlineData("dense", ScalarType.Float64)]
    [InlineData("sparseloco", ScalarType.BFloat16)]
    [InlineData("diloco", ScalarType.Float32)]
    public async Task The_elastic_loop_outlives_a_loss_and_heals_a_newcomer(string method, ScalarType type)
    {
        set_num_threads(1);
        await using LocalGroup group = await LocalGroup.StartAsync(3, network: _network);
        var added = new TaskCompletionSource<Task<Communicator>>();
        float[] Train(Communicator world, int node)
        {
            using Sequential model = nn.Sequential(nn.Embedding(10, 8, sparse: method == "dense"), new Transposed()).Seeded(node).to(type);
            using var optimizer = optim.SGD(model.parameters(), 0.05, momentum: 0.5);
            LRScheduler scheduler = SequentialLR(optimizer, [LinearLR(optimizer), CosineAnnealingLR(optimizer, 200)], [5]);
            var loop = new ElasticLoop(world, new ElasticOptions(Rows: 60, BatchSize: 2, Epochs: 4) { PollSteps = 3 });
            LocalSteps? local = method switch
            {
                "diloco" => loop.RegisterLocalSteps(model, OuterOptions.DiLoCo(4) with { OverlapSteps = 2 }),
                "sparseloco" => loop.RegisterLocalSteps(model, OuterOptions.SparseLoCo(4)),
                _ => null,
            };
            Gradients gradients = method == "top-k" ? Gradients.TopK(16) : Gradients.Dense;
            using DataParallel? parallel = local is null ? loop.RegisterDataParallel(model, new() { Gradients = gradients }) : null;
            loop.Register(optimizer);
            loop.Register(scheduler);
            loop.Run(
                rows =>
                {
                    using var scope = NewDisposeScope();
                    if (node == 0 && loop.Steps == 6)
                        _network.Kill(0);
                    if (node == 1 && loop.Steps >= 20 && !added.Task.IsCompleted)
                        added.SetResult(group.AddNodeAsync());
                    optimizer.zero_grad();
                    Tensor loss = (model.call(tensor(rows) % 10) - 1).square().mean();
                    Action<Tensor> backward = parallel is null ? plain => plain.backward() : parallel.Backward;
                    backward(loss);
                    optimizer.step();
                    scheduler.step();
                    local?.Step();
                },
                endEpoch: () => local?.Synchronize());
            Assert.Equal(3, world.Size);
            Assert.All(model.parameters(), parameter => Assert.Equal(type, parameter.dtype));
            Assert.InRange((model.call(arange(10)) - 1).square().mean().ToSingle(), 0, 0.8);
            return [.. model.Values(), (float)optimizer.ParamGroups.Single().LearningRate];
        }

        Task<float[]>[] founders = [.. group.Select((world, node) => OnThread(() => Train(world, node)))];
        await await Task.WhenAny(added.Task, founders[1]);
        Communicator newcomer = await await added.Task;
        (await Task.WhenAll(founders[1], founders[2], OnThread(() => Train(newcomer, 3)))).Agreed();
        await Assert.ThrowsAnyAsync<CollectiveException>(() => founders[0]);
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task Gradients_of_doubles_are_averaged_as_doubles(bool isSparse) => await OnRanks(2, world =>
    {
        using Embedding model = nn.Embedding(3, 1, sparse: isSparse, dtype: ScalarType.Float64);
        using var parallel = new DataParallel(world, model);
        parallel.Backward(model.call(tensor([1L])).sum() * (1 + (world.Rank * Math.ScaleB(1, -40))));
        Assert.Equal(1 + Math.ScaleB(1, -41), model.weight!.grad!.to_dense()[1, 0].item<double>());
        return 0;
    });

    /// <summary>As if node 0 had died when a step's last call was complete on node 2, and not on node 1.</summary>
    /// <returns>Whether this node lives.</returns>
    private bool PartWays(int node)
    {
        _parting.SignalAndWait();
        if (node == 0)
            _network.Kill(0);
        return node == 1 ? throw new RankLostException("Rank 0 was lost.", [0]) : node == 2;
    }

    private sealed class Transposed : nn.Module<Tensor, Tensor>
    {
        private readonly Parameter _weight = nn.Parameter(zeros(3, 8).t());

        public Transposed()
            : base(nameof(Transposed)) => RegisterComponents();

        public override Tensor forward(Tensor input) => input.matmul(get_parameter(nameof(_weight))!);
    }
}
