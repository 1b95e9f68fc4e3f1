using SparCml.Learning;
using SparCml.Learning.Common;
using SparCml.Testing;

namespace SparCml.Tests.Learning;

public class OuterOptimizerTests
{
    private const int Length = 3 * 4096;

    [Theory]
    [InlineData(0.7f, 0.9f)]
    [InlineData(1f, 0.5f)]
    [InlineData(1f, 0f)]
    public async Task A_dense_method_is_Nesterovs_step_on_the_mean_change(float rate, float momentum)
    {
        await using LocalGroup group = await LocalGroup.StartAsync(3);
        float[][] ends = await group.OnThreads(rank => Train(rank, new OuterOptions(2) { Rate = rate, Momentum = momentum }, steps: 8));

        double[] anchor = new double[Length];
        double[] velocity = new double[Length];
        for (int step = 0; step < 8; step += 2)
        {
            float[][] moves = [.. Enumerable.Range(0, 6).Select(i => Move(rank: i / 2, step + (i % 2)))];
            for (int i = 0; i < Length; i++)
            {
                double change = -moves.Sum(move => move[i]) / 3;
                velocity[i] = (momentum * velocity[i]) + change;
                anchor[i] -= rate * (change + (momentum * velocity[i]));
            }
        }

        Assert.All(ends, end => Assert.Equal(ends[0], end));
        Assert.All(anchor.Zip(ends[0]), pair => Assert.Equal(pair.First, pair.Second, 1e-4));
    }

    [Theory]
    [InlineData(1)]
    [InlineData(3)]
    public async Task Steps_that_overlap_the_allreduce_are_neither_lost_nor_counted_twice(int overlapSteps)
    {
        await using LocalGroup pair = await LocalGroup.StartAsync(2);
        float[][] plain = await pair.OnThreads(rank => Train(rank, new OuterOptions(3), steps: 10));
        float[][] overlapped = await pair.OnThreads(rank => Train(rank, new OuterOptions(3) { OverlapSteps = overlapSteps }, steps: 10));
        Assert.Equal(overlapped[0], overlapped[1]);
        Assert.All(plain[0].Zip(overlapped[0]), both => Assert.Equal(both.First, both.Second, 1e-4));
    }

    [Fact]
    public async Task With_overlap_a_block_ends_without_waiting_for_the_other_rank()
    {
        await using LocalGroup pair = await LocalGroup.StartAsync(2);
        var outer = new OuterOptimizer(pair[0], [0], new OuterOptions(1) { OverlapSteps = 1 });
        Assert.True(outer.CountStep());
        await Task.Run(() => outer.Step([1])).Soon();
        Assert.False(outer.IsSynchronized);
    }

    [Fact]
    public async Task SparseLoCo_sends_64_of_4096_at_one_magnitude_and_decays_the_rest()
    {
        await using LocalGroup alone = await LocalGroup.StartAsync(1);
        float[] parameters = new float[Length];
        var outer = new OuterOptimizer(alone[0], parameters, OuterOptions.SparseLoCo(innerSteps: 1));
        float[] move = Move(rank: 0, step: 0);
        move.CopyTo(parameters, 0);
        outer.CountStep();
        outer.Step(parameters);

        foreach ((float[] moved, float[] sent) in move.Chunk(4096).Zip(parameters.Chunk(4096)))
        {
            int[] largest = [.. Enumerable.Range(0, 4096).OrderByDescending(i => Math.Abs(moved[i])).Take(64)];
            float level = largest.Average(i => Math.Abs(moved[i]));
            Assert.All(Enumerable.Range(0, 4096), i => Assert.Equal(largest.Contains(i) ? Math.Sign(moved[i]) * level : 0, sent[i], 1e-5));
        }

        Assert.All(Enumerable.Range(0, Length), i => Assert.Equal(0.95 * (parameters[i] - move[i]), outer.Residual.Span[i], 1e-5));
    }

    [Fact]
    public async Task An_outer_step_that_fails_changes_nothing_and_is_tried_again()
    {
        var network = new FaultyNetwork();
        await using LocalGroup pair = await LocalGroup.StartAsync(2, network: network);
        float[] parameters = new float[Length];
        var outer = new OuterOptimizer(pair[0], parameters, OuterOptions.SparseLoCo(innerSteps: 2));
        parameters[5] = 1;
        network.Kill(1);
        Assert.Equal([false, true], [outer.CountStep(), outer.CountStep()]);
        await Assert.ThrowsAsync<RankLostException>(() => Task.Run(() => outer.Step(parameters)));

        await pair[0].RegroupAsync().Soon();
        Assert.True(outer.CountStep());
        await Task.Run(() => outer.Step(parameters));
        Assert.Equal(1, Assert.Single(parameters, value => value != 0));
        Assert.All(outer.Residual.ToArray(), value => Assert.Equal(0, value));
    }

    [Fact]
    public async Task A_short_block_gets_only_its_share_of_the_momentum()
    {
        await using LocalGroup alone = await LocalGroup.StartAsync(1);
        float[] parameters = [0];
        var outer = new OuterOptimizer(alone[0], parameters, OuterOptions.DiLoCo(innerSteps: 10));
        float MoveOfBlock(int steps)
        {
            float before = parameters[0];
            parameters[0] += 0.01f * steps;
            for (int step = 0; step < steps; step++)
                outer.CountStep();
            outer.Synchronize(parameters);
            return parameters[0] - before;
        }

        float whole = Enumerable.Range(0, 100).Select(_ => MoveOfBlock(10)).ToList()[^1];
        Assert.Equal(0.7, whole, 1e-3);
        Assert.Equal(whole / 10, MoveOfBlock(1), 1e-3);
        Assert.Equal(whole, MoveOfBlock(10), 1e-3);
    }

    [Fact]
    public async Task By_the_clock_each_rank_stops_before_it_would_overrun_and_its_change_counts_by_its_steps()
    {
        await using LocalGroup pair = await LocalGroup.StartAsync(2);
        (int Steps, float[] Parameters)[] ends = await pair.OnThreads(rank =>
        {
            var time = new ManualTime();
            float[] parameters = [0, 0];
            var outer = new OuterOptimizer(rank, parameters, new OuterOptions(100) { BlockTime = TimeSpan.FromSeconds(10.5) }, time);
            int steps = 0;
            do
            {
                time.Seconds += 1 + (2 * rank.Rank);
                steps++;
            }
            while (!outer.CountStep());
            parameters[rank.Rank] = 13;
            outer.Step(parameters);
            return (steps, parameters);
        });
        Assert.Equal([10, 3], ends.Select(end => end.Steps));
        Assert.All(ends, end => Assert.Equal([10, 3], end.Parameters, (wanted, found) => Math.Abs(wanted - found) < 1e-5));
    }

    [Fact]
    public async Task A_rank_that_missed_a_result_which_another_has_applied_ends_with_the_same_residual_as_if_it_had_not()
    {
        OuterOptions options = OuterOptions.SparseLoCo(innerSteps: 1) with { OverlapSteps = 1 };
        await using LocalGroup alone = await LocalGroup.StartAsync(1);
        OuterOptimizer Begin(float[] parameters)
        {
            var outer = new OuterOptimizer(alone[0], new float[Length], options);
            outer.CountStep();
            outer.Step(parameters);
            return outer;
        }

        float[] moved = Move(rank: 0, step: 0);
        OuterOptimizer behind = Begin(moved);
        OuterOptimizer ahead = Begin(moved);
        ahead.Synchronize(moved);
        behind.Load(new BinaryReader(new MemoryStream(Records.ToBytes(ahead.Save))));
        Assert.Contains(ahead.Residual.ToArray(), value => value != 0);
        Assert.Equal(ahead.Residual.ToArray(), behind.Residual.ToArray());
    }

    private static float[] Move(int rank, int step)
    {
        var random = new Random((100 * step) + rank);
        return [.. Enumerable.Range(0, Length).Select(_ => random.NextSingle() - 0.5f)];
    }

    private static float[] Train(Communicator world, OuterOptions options, int steps)
    {
        float[] parameters = new float[Length];
        var outer = new OuterOptimizer(world, parameters, options);
        for (int step = 0; step < steps; step++)
        {
            parameters = [.. parameters.Zip(Move(world.Rank, step), (value, move) => value + move)];
            if (outer.CountStep())
                outer.Step(parameters);
        }

        outer.Synchronize(parameters);
        return parameters;
    }

    private sealed class ManualTime : TimeProvider
    {
        public long Seconds { get; set; }

        public override long TimestampFrequency => 1;

        public override long GetTimestamp() => Seconds;
    }
}
