using System.Collections.Concurrent;
using SparCml.Learning;
using SparCml.Testing;
using TorchSharp.Modules;
using static SparCml.Torch.Tests.Harness;
using static TorchSharp.torch;

namespace SparCml.Torch.Tests;

public class DataParallelTests
{
    private static readonly Dictionary<string, Gradients> s_modes = new()
    {
        ["dense"] = Gradients.Dense,
        ["sparse"] = Gradients.Sparse,
        ["top-k"] = Gradients.TopK(32),
        ["quantized"] = Gradients.TopK(32, bits: 4),
        ["global"] = Gradients.GlobalTopK(64),
        ["momentum"] = Gradients.WithErrorFeedback(new ErrorFeedbackOptions(TopK.PerBucket(32)) { Momentum = 0.5f, WarmUpSteps = 10 }),
    };

    public static TheoryData<string> Modes => [.. s_modes.Keys];

    [Theory]
    [InlineData(2, 1 << 18)]
    [InlineData(3, 100)]
    public async Task Dense_averaging_matches_one_process_on_the_joined_batch(int ranks, int fusedValues)
    {
        float[] together = (await OnRanks(ranks, world => Train(world, world.Rank, fusedValues))).Agreed(), alone = Train(null, 0, 0);
        Assert.InRange(alone.Zip(together, (a, b) => Math.Abs(a - b)).Max(), 0, 1e-5);
        Assert.InRange(alone.Zip(new Awkward().Seeded(0).Values(), (a, b) => Math.Abs(a - b)).Max(), 1e-2, 10);

        // Each step accumulates two batches of 12 rows. Only row 0 uses the seldom layer, so only rank 0 does.
        static float[] Train(Communicator? world, int seed, int fusedValues)
        {
            using Awkward model = new Awkward().Seeded(seed);
            using DataParallel? parallel = world is null ? null : new DataParallel(world, model, new() { FusedValues = fusedValues });
            using var optimizer = optim.SGD(model.parameters(), 0.5);
            for (int batch = 0; batch < 10; batch++)
            {
                using var scope = NewDisposeScope();
                Tensor words = ((Noise(batch, 12, 5) + 1) * 24).to(ScalarType.Int64) + 1;
                words[0, 0] = 0;
                (int first, int count) = (world?.ShareOf(12) ?? ..).GetOffsetAndLength(12);
                Tensor loss = nn.functional.mse_loss(
                    model.call(words.narrow(0, first, count)), Noise(-batch - 1, 12, 3).narrow(0, first, count));
                if (parallel is null || batch % 2 == 0)
                    loss.backward();
                else
                    parallel.Backward(loss);
                if (batch % 2 == 0)
                    continue;
                Assert.Equal((true, true), (model.get_parameter("_words.weight")!.grad!.is_sparse, model.NeverUsedGradient is null));
                nn.utils.clip_grad_norm_(model.named_parameters().Where(named => named.name != "_words.weight")
                    .Select(named => named.parameter), 0.2);
                optimizer.step();
                optimizer.zero_grad();
            }

            return model.Values();
        }
    }

    [Theory]
    [MemberData(nameof(Modes))]
    public async Task In_every_mode_the_loss_falls_and_all_ranks_hold_the_same_bits_after_each_step(
        string mode) => (await OnRanks(3, world =>
    {
        using Sequential model = Small().Seeded(world.Rank);
        using var parallel = new DataParallel(world, model,
            new() { Gradients = s_modes[mode], PerParameter = name => name == "0.bias" ? Gradients.Dense : null, FusedValues = 1000 });
        using var optimizer = optim.SGD(model.parameters(), 0.05);
        List<float> history = [], losses = [];
        for (int step = 0; step < 100; step++)
        {
            losses.Add(Step(model, optimizer, parallel.Backward, (10 * step) + world.Rank));
            history.AddRange(model.Values());
        }

        Assert.InRange(losses[^10..].Average(), 0, losses[0] / 3);
        return history.ToArray();
    })).Agreed();

    [Fact]
    public async Task Without_block_momentum_and_with_blocks_of_one_step_BMUF_is_dense_averaging()
    {
        Task<float[][]> Run(int? blockSteps, float? momentum) => OnRanks(2, world =>
        {
            using Sequential model = Small().Seeded(world.Rank);
            using DataParallel? parallel = blockSteps is null ? new DataParallel(world, model) : null;
            Bmuf? bmuf = blockSteps is { } steps ? new Bmuf(world, model, steps, momentum) : null;
            using var optimizer = optim.SGD(model.parameters(), 0.05);
            for (int step = 0; step < 21; step++)
            {
                Step(model, optimizer, parallel is null ? loss => loss.backward() : parallel.Backward, (10 * step) + world.Rank);
                bmuf?.Step();
            }

            bmuf?.Synchronize();
            return (float[])[.. model.Values(), Step(model, optimizer, _ => { }, 999)];
        });

        float[] dense = (await Run(null, null)).Agreed();
        Assert.InRange(dense.Zip((await Run(1, 0)).Agreed(), (a, b) => Math.Abs(a - b)).Max(), 0, 1e-4);
        Assert.True((await Run(4, null)).Agreed()[^1] < (await Run(4, 0)).Agreed()[^1], "Block momentum should speed the descent up.");
    }

    [Fact]
    public async Task BMUF_keeps_the_buffers_alike_of_a_model_that_has_nothing_to_train()
    {
        float[][] means = await OnRanks(2, world =>
        {
            using BatchNorm1d model = nn.BatchNorm1d(4, affine: false);
            var bmuf = new Bmuf(world, model, blockSteps: 2);
            for (int step = 0; step < 2; step++)
            {
                model.call(Noise(world.Rank, 8, 4));
                bmuf.Step();
            }

            return model.running_mean!.data<float>().ToArray();
        });
        Assert.DoesNotContain(0, means.Agreed());
    }

    [Fact]
    public async Task A_layers_allreduce_starts_while_earlier_layers_are_still_in_their_backward_pass()
    {
        var network = new FaultyNetwork();
        using var sent = new BlockingCollection<Transmission>();
        await OnRanks(2, world =>
        {
            using Sequential model = nn.Sequential(nn.Linear(8, 64), nn.Identity(), nn.Linear(64, 64));
            using var parallel = new DataParallel(world, model, new() { FusedValues = 1 });
            bool overlapped = false;
            // The backward pass stops between the layers, until it has seen the last layer's gradient on the wire.
            ((Identity)model[1]).register_forward_hook(
                (_, _, output) => Gate.apply(output, () => { overlapped = sent.TryTake(out Transmission? _, 60_000); }));
            using IDisposable watch = network.Watch(
                message => { if (message.From == world.Rank && message.Bytes > 64 * 64 * 4) sent.Add(message); });
            parallel.Backward(model.call(Noise(1, 4, 8)).sum());
            Assert.True(overlapped);
            return 0;
        }, network);
    }

    [Fact]
    public async Task Different_models_get_an_error_that_names_the_parameter() => Assert.All(
        await OnRanks(
            3, world => Assert.Throws<CollectiveMismatchException>(
                () => new DataParallel(world, nn.Sequential(nn.Linear(2, 3), nn.Linear(3, world.Rank == 2 ? 5 : 4)))).Message),
        message => Assert.Equal(
            "The ranks' models differ: where rank 0 has '1.weight' (Float32 [4, 3], dense), rank 2 has '1.weight' (Float32 [5, 3], dense).",
            message));

    [Fact]
    public async Task Survivors_agree_on_parameters_and_optimizer_state_and_go_on()
    {
        var network = new FaultyNetwork();
        float[][] ends = await OnRanks(3, world =>
        {
            int node = world.Rank;
            using Sequential model = Small().Seeded(node);
            using var parallel = new DataParallel(world, model, new() { Gradients = Gradients.TopK(32) });
            using var optimizer = optim.Adam(model.parameters(), 0.01);
            for (long steps = 0; steps < 12;)
            {
                if (node == 0 && steps == 5)
                {
                    network.Kill(0);
                    return [];
                }

                try
                {
                    Step(model, optimizer, parallel.Backward, (int)(10 * steps) + node);
                    steps++;
                }
                catch (RankLostException)
                {
                    // As if the call had completed on one survivor alone.
                    if (node == 2)
                        Step(model, optimizer, loss => loss.backward(), 77);
                    steps = parallel.Recover(optimizer, steps + (node == 2 ? 2 : 0));
                }
            }

            Assert.Equal(2, world.Size);
            return model.Values();
        }, network);
        ends[1..].Agreed();
    }

    [Fact]
    public async Task With_its_residuals_a_resumed_training_ends_where_an_unbroken_one_does()
    {
        string path = Path.GetTempFileName();
        float[] Run(Communicator world, bool breaks, bool restores)
        {
            using Sequential model = Small().Seeded(1);
            using var optimizer = optim.SGD(model.parameters(), 0.05);
            for (int half = 0, steps = breaks ? 5 : 10; half < 10; half += steps)
            {
                using var parallel = new DataParallel(world, model, new() { Gradients = s_modes["momentum"] });
                if (half > 0 && restores)
                    parallel.LoadResiduals(path);
                for (int step = half; step < half + steps; step++)
                    Step(model, optimizer, parallel.Backward, step);
                parallel.SaveResiduals(path);
            }

            return model.Values();
        }

        await OnRanks(1, world =>
        {
            Assert.Equal(Run(world, breaks: false, restores: false), Run(world, breaks: true, restores: true));
            Assert.NotEqual(Run(world, breaks: false, restores: false), Run(world, breaks: true, restores: false));
            Assert.Contains(
                "does not match", Assert.Throws<InvalidDataException>(() => new DataParallel(world, Small()).LoadResiduals(path)).Message);
            return 0;
        });
        File.Delete(path);
    }

    [Fact]
    public async Task The_stored_sample_of_format_1_opens_whole() => await OnRanks(1, world =>
    {
        // It was saved after one step with the gradient [3, 1, 2], of which the 3 was sent.
        using Linear model = nn.Linear(3, 1, hasBias: false);
        using var parallel = new DataParallel(world, model, new() { Gradients = Gradients.TopK(1) });
        parallel.LoadResiduals(Path.Combine(AppContext.BaseDirectory, "format-1.residuals"));
        foreach (float[] expected in (float[][])[[0, 0, 2], [0, 1, 0]])
        {
            model.zero_grad();
            parallel.Backward(model.call(zeros(1, 3)).sum());
            Assert.Equal(expected, model.weight.grad!.data<float>().ToArray());
        }

        return 0;
    });

    [Fact]
    public async Task Steps_leave_no_tensor_behind() => await OnRanks(1, world =>
    {
        using Awkward model = new();
        using var parallel = new DataParallel(world, model, new() { FusedValues = 2000 });
        using var optimizer = optim.SGD(model.parameters(), 0.01);
        long[] live = [.. Enumerable.Range(0, 20).Select(_ =>
        {
            using (NewDisposeScope())
            {
                parallel.Backward(model.call(ones(4, 5, ScalarType.Int64)).sum());
                optimizer.step();
                optimizer.zero_grad();
            }

            return Tensor.TotalCount;
        })];
        Assert.InRange(live[^1], long.MinValue, live[2]);
        return 0;
    });

    [Fact]
    public async Task The_sampler_gives_all_ranks_equal_steps_and_covers_every_row()
    {
        long[][][] batches = await OnRanks(3, world => world.Batches(rows: 100, batchSize: 8, epoch: 1).ToArray());
        Assert.All(batches, mine => Assert.Equal([8, 8, 8, 8, 2], mine.Select(batch => batch.Length)));
        Assert.Equal(Enumerable.Range(0, 100).Select(row => (long)row),
            batches.SelectMany(mine => mine.SelectMany(batch => batch)).Distinct().Order());
    }

    private static Sequential Small() => nn.Sequential(nn.Linear(20, 64), nn.BatchNorm1d(64), nn.ReLU(), nn.Linear(64, 20));

    private static float Step(Sequential model, optim.Optimizer optimizer, Action<Tensor> backward, int seed)
    {
        using var scope = NewDisposeScope();
        optimizer.zero_grad();
        Tensor input = Noise(seed, 32, 20), loss = 20 * nn.functional.mse_loss(model.call(input), input);
        backward(loss);
        optimizer.step();
        return loss.item<float>();
    }

    private sealed class Gate : autograd.SingleTensorFunction<Gate>
    {
        public override string Name => nameof(Gate);

        public override Tensor forward(autograd.AutogradContext ctx, params object[] vars)
        {
            ctx.save_data(Name, vars[1]);
            return ((Tensor)vars[0]).clone();
        }

        public override List<Tensor> backward(autograd.AutogradContext ctx, Tensor grad_output)
        {
            ((Action)ctx.get_data(Name))();
            return [grad_output, null!];
        }
    }
}
