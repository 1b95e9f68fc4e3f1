using SparCml.Testing;
using TorchSharp;
using TorchSharp.Modules;
using static SparCml.Torch.Tests.Harness;
using static TorchSharp.torch;

namespace SparCml.Torch.Tests;

/// <summary>Models and loops that are out of the ordinary in one way each.</summary>
public class RealLoopTests
{
    [Theory]
    [InlineData("momentum", false)]
    [InlineData("momentum", true)]
    [InlineData("amsgrad", false)]
    [InlineData("rmsprop", false)]
    [InlineData("adagrad", false)]
    public async Task Every_optimizer_goes_on_after_a_recovery_inside_the_steps_dispose_scope(string kind, bool isSparse)
    {
        var network = new FaultyNetwork();
        float[][] ends = await OnRanks(3, world =>
        {
            int node = world.Rank;
            using Sequential model = nn.Sequential(nn.Embedding(10, 4, sparse: isSparse), nn.Linear(4, 1)).Seeded(node);
            using var parallel = new DataParallel(world, model);
            using OptimizerHelper optimizer = kind switch
            {
                "momentum" => optim.SGD(model.parameters(), 0.01, momentum: 0.9),
                "amsgrad" => optim.Adam(model.parameters(), 0.01, amsgrad: true),
                "rmsprop" => optim.RMSProp(model.parameters(), 0.01, momentum: 0.5, centered: true),
                _ => optim.Adagrad(model.parameters(), 0.01),
            };
            for (long steps = 0; steps < 6;)
            {
                using var scope = NewDisposeScope();
                if (node == 0 && steps == 3)
                {
                    network.Kill(0);
                    return [];
                }

                try
                {
                    optimizer.zero_grad();
                    parallel.Backward(model.call(tensor([steps, node])).square().sum());
                    optimizer.step();
                    steps++;
                }
                catch (RankLostException)
                {
                    steps = parallel.Recover(optimizer, steps);
                }
            }

            Assert.Equal(2, world.Size);
            return model.Values();
        }, network);
        Assert.All(ends[1..].Agreed(), value => Assert.True(float.IsFinite(value)));
    }

    [Fact]
    public async Task A_buffer_that_is_not_persistent_is_broadcast_too() => await OnRanks(2, world =>
    {
        using var layer = new Doubling(mark: 7 + world.Rank);
        using var parallel = new DataParallel(world, nn.Sequential(layer));
        Assert.Equal(7, layer.Mark);
        return 0;
    });

    [Fact]
    public async Task A_layer_that_changes_its_input_in_place_gets_the_gradients_of_one_process() => await OnRanks(1, world =>
    {
        float[] Gradient(bool isParallel)
        {
            using var scope = NewDisposeScope();
            using Sequential model = nn.Sequential(nn.Linear(3, Doubling.Width), new Doubling(mark: 0)).Seeded(1);
            using DataParallel? parallel = isParallel ? new DataParallel(world, model) : null;
            Tensor loss = model.call(Noise(2, 5, 3)).square().sum();
            Action<Tensor> backward = parallel is null ? plain => plain.backward() : parallel.Backward;
            backward(loss);
            return [.. model.parameters().SelectMany(parameter => parameter.grad!.data<float>().ToArray())];
        }

        Assert.Equal(Gradient(isParallel: false), Gradient(isParallel: true));
        return 0;
    });

    [Fact]
    public async Task A_sparse_embedding_bag_sends_only_its_rows() => await OnRanks(2, world =>
    {
        using var scope = NewDisposeScope();
        using EmbeddingBag model = nn.EmbeddingBag(100_000, 4, sparse: true);
        using var parallel = new DataParallel(world, model);
        long before = world.BytesSent;
        parallel.Backward(model.call(tensor(new long[] { 5, 70 + world.Rank }, [1, 2])).sum());
        Assert.InRange(world.BytesSent - before, 1, 2000);
        Tensor gradient = model.weight!.grad!;
        Assert.True(gradient.is_sparse);
        Assert.Equal([0.5f, 0.25f, 0.25f], ((long[])[5, 70, 71]).Select(row => gradient.to_dense()[row, 0].item<float>()));
        return 0;
    });

    [Fact]
    public async Task Tables_that_share_calls_keep_their_own_rows_even_those_of_zeros() => await OnRanks(2, world =>
    {
        using var scope = NewDisposeScope();
        Embedding[] tables = [.. Enumerable.Range(0, 11).Select(table => nn.Embedding(20 + table, table == 4 ? 3 : 2, sparse: true))];
        using Sequential model = nn.Sequential(tables);
        using var parallel = new DataParallel(world, model);
        // Row 0 gets opposite gradients from the two ranks.
        Tensor LossOf(Embedding table, int number) =>
            ((1 - (2 * world.Rank)) * table.call(tensor([0L])).sum()) + table.call(tensor([1L + number + world.Rank])).sum();
        parallel.Backward(stack([.. tables.Select(LossOf)]).sum());
        foreach ((int number, Embedding table) in tables.Index())
        {
            Tensor gradient = table.weight!.grad!;
            Assert.Equal([0, 1 + number, 2 + number], gradient.SparseIndices.data<long>());
            Assert.Equal([0, 0.5f, 0.5f], gradient.SparseValues.select(1, 1).contiguous().data<float>());
        }

        return 0;
    });

    [Fact]
    public async Task A_gradient_that_is_rows_on_one_rank_and_dense_on_another_is_averaged_dense() => await OnRanks(2, world =>
    {
        using var scope = NewDisposeScope();
        using Embedding model = nn.Embedding(3, 1, sparse: true);
        using var parallel = new DataParallel(world, model);
        parallel.Backward(world.Rank == 0 ? model.call(tensor([2L])).sum() : 4 * model.weight!.sum());
        Assert.Equal([2, 2, 2.5f], model.weight!.grad!.data<float>());
        return 0;
    });

    [Fact]
    public async Task A_model_that_was_moved_has_to_be_wrapped_again() => await OnRanks(1, world =>
    {
        using Linear model = nn.Linear(3, 1);
        using var parallel = new DataParallel(world, model);
        model.to(ScalarType.Float64).to(ScalarType.Float32);
        Assert.Contains(
            "wrap it again", Assert.Throws<InvalidOperationException>(() => parallel.Backward(model.call(ones(1, 3)).sum())).Message);
        using var again = new DataParallel(world, model);
        again.Backward(model.call(ones(1, 3)).sum());
        Assert.Equal([1, 1, 1], model.weight.grad!.data<float>().ToArray());
        return 0;
    });

    [Theory]
    [InlineData(10)]
    [InlineData(2)]
    public async Task An_evaluation_sees_every_row_once(int rows)
    {
        long[][][] batches = await OnRanks(3, world => world.UnpaddedBatches(rows, batchSize: 3).ToArray());
        Assert.Equal(Enumerable.Range(0, rows).Select(row => (long)row), batches.SelectMany(mine => mine.SelectMany(batch => batch)));
    }

    private sealed class Doubling : nn.Module<Tensor, Tensor>
    {
        // Large enough for a backward probe.
        public const int Width = 2000;

        private readonly Parameter _scale = nn.Parameter(ones(Width));

        public Doubling(float mark)
            : base(nameof(Doubling))
        {
            RegisterComponents();
            register_buffer("mark", tensor(mark), persistent: false);
        }

        public float Mark => get_buffer("mark")!.item<float>();

        public override Tensor forward(Tensor input) => input.mul_(2) * _scale;
    }
}
