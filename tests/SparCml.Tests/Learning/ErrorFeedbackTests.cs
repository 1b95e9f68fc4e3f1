using CsCheck;
using SparCml.Learning;
using SparCml.Testing;

namespace SparCml.Tests.Learning;

public class ErrorFeedbackTests
{
    [Theory]
    [InlineData(float.PositiveInfinity, 0, false)]
    [InlineData(float.NaN, 0.9f, false)]
    [InlineData(float.NegativeInfinity, 0, true)]
    public async Task A_gradient_that_is_not_finite_spoils_only_its_own_step(float bad, float momentum, bool isGlobal)
    {
        await using LocalGroup pair = await LocalGroup.StartAsync(2);
        var options = new ErrorFeedbackOptions(TopK.PerBucket(2)) { Momentum = momentum, GlobalTopK = isGlobal };
        ErrorFeedback[] feedbacks = [.. pair.Select(rank => new ErrorFeedback(rank, 1024, options))];
        foreach (float value in (float[])[1, bad, 1, 1])
        {
            float[] gradient = [.. Enumerable.Repeat(value, 1024)];
            SparseVector<float>[] sums = await pair.OnAll(rank => feedbacks[rank.Rank].AllReduceAsync(gradient));
            Assert.All(sums, sum => Assert.Equal(float.IsFinite(value), sum.ToArray().All(float.IsFinite)));
            Assert.All(feedbacks, feedback => Assert.True(feedback.Residual.ToArray().All(float.IsFinite)));
            Array.ForEach(sums, sum => sum.Dispose());
        }
    }

    [Fact]
    public async Task Quantizing_a_mostly_zero_gradient_sends_fewer_bytes_than_not_quantizing_it()
    {
        // As of a wide first layer on sparse input: each step touches a few of each 512 values, far fewer than k.
        async Task<long> BytesSent(Compression compression)
        {
            await using LocalGroup pair = await LocalGroup.StartAsync(2);
            var options = new ErrorFeedbackOptions(TopK.PerBucket(16)) { Collective = new() { Compression = compression } };
            ErrorFeedback[] feedbacks = [.. pair.Select(rank => new ErrorFeedback(rank, 1 << 16, options))];
            var random = new Random(1);
            for (int step = 0; step < 60; step++)
            {
                float[] gradient = [.. Enumerable.Range(0, 1 << 16).Select(_ => random.Next(128) == 0 ? random.NextSingle() - 0.5f : 0)];
                (await pair.OnAll(rank => feedbacks[rank.Rank].AllReduceAsync(gradient))).Agreed();
            }

            return pair[0].BytesSent;
        }

        Assert.InRange(await BytesSent(Compression.Qsgd(4)), 1, await BytesSent(Compression.None));
    }

    [Theory]
    [InlineData(4, Algorithm.Auto)]
    [InlineData(2, Algorithm.SplitDense)]
    public async Task A_sum_that_fills_in_is_not_rounded_again_since_no_rank_would_keep_that_error(int ranks, Algorithm algorithm)
    {
        const int Length = 20_000;
        await using LocalGroup group = await LocalGroup.StartAsync(ranks);
        var collective = new CollectiveOptions { Compression = Compression.Qsgd(2), Algorithm = algorithm };
        ErrorFeedback[] feedbacks =
            [.. group.Select(rank => new ErrorFeedback(rank, Length, new(TopK.PerBucket(400)) { Collective = collective }))];
        var random = new Random(1);
        float[][] gradients = [.. group.Select(_ => Enumerable.Range(0, Length).Select(_ => 1 + random.NextSingle()).ToArray())];
        SparseVector<float>[] sums = await group.OnAll(rank => feedbacks[rank.Rank].AllReduceAsync(gradients[rank.Rank]));
        Assert.True(sums[0].IsDense);
        for (int at = 0; at < Length; at++)
            Assert.Equal(gradients.Sum(gradient => gradient[at]), sums[0][at] + feedbacks.Sum(feedback => feedback.Residual[at]), 1e-4);
        Array.ForEach(sums, sum => sum.Dispose());
    }

    [Fact]
    public async Task Its_indices_are_coded_tightly_even_on_one_machine()
    {
        const int Entries = 2048;
        await using var cluster = new TestCluster(2);
        Communicator[] pair = await cluster.JoinAll();
        var random = new Random(1);
        float[] gradient = [.. Enumerable.Range(0, 128 * Entries).Select(_ => random.NextSingle())];
        (await pair.OnAll(rank => new ErrorFeedback(rank, gradient.Length, new(TopK.PerBucket(4))).AllReduceAsync(gradient))).Agreed();
        Assert.InRange(pair[0].BytesSent, 5 * Entries, 5.5 * Entries);
    }

    [Fact]
    public async Task What_was_sent_plus_the_residuals_is_what_accumulated_step_after_step()
    {
        await using LocalGroup pair = await LocalGroup.StartAsync(2);
        Gen.Select(Gen.Int[1, 1500], Gen.OneOfConst(TopK.PerBucket(4), TopK.PerBucket(3, 20), TopK.Overall(50)),
            Gen.OneOfConst(Compression.None, Compression.Qsgd(2), Compression.BFloat16), Gen.Bool, Gen.Int[0, 3])
            .Holds(
                c =>
                {
                    (int dimension, TopK selection, Compression compression, bool global, int warmUp) = c;
                    // A bfloat16 sum is rounded once more on its way to the other ranks, which no residual can see.
                    double tolerance = compression == Compression.BFloat16 ? 0.3 : 1e-4;
                    var options = new ErrorFeedbackOptions(selection)
                    {
                        Collective = new() { Compression = compression },
                        GlobalTopK = global,
                        WarmUpSteps = warmUp,
                    };
                    ErrorFeedback[] ranks = [.. pair.Select(rank => new ErrorFeedback(rank, dimension, options))];
                    var random = new Random(dimension);
                    (float[] accumulated, float[] sent) = (new float[dimension], new float[dimension]);
                    for (int step = 0; step < 8; step++)
                    {
                        float[][] gradients = [.. ranks.Select(_ => accumulated.Select(_ => random.NextSingle() - 0.5f).ToArray())];
                        Task.WhenAll([.. ranks.Select((rank, i) => rank.AllReduceAsync(gradients[i]))]).Soon().GetAwaiter().GetResult()
                            .Agreed().AddTo(sent);
                        for (int i = 0; i < dimension; i++)
                            Assert.Equal(accumulated[i] += gradients[0][i] + gradients[1][i],
                                sent[i] + ranks[0].Residual[i] + ranks[1].Residual[i], tolerance);
                    }
                },
                count: 60);
    }

    [Fact]
    public async Task The_density_warms_down_and_momentum_accumulates_velocities()
    {
        await using LocalGroup one = await LocalGroup.StartAsync(1);
        var warming = new ErrorFeedback(one[0], 512, new ErrorFeedbackOptions(TopK.PerBucket(2)) { WarmUpSteps = 3 });
        foreach (int expected in (int[])[128, 32, 8, 2, 2])
            Assert.Equal(expected, (await warming.AllReduceAsync([.. Enumerable.Repeat(1f, 512)])).Count);

        var moving = new ErrorFeedback(one[0], 2, new ErrorFeedbackOptions(TopK.Overall(1)) { Momentum = 0.5f });
        SparseVector<float> first = await moving.AllReduceAsync([2, 1]), second = await moving.AllReduceAsync([2, 1]);
        Assert.Equal([2, 0, 0, 2.5f], SparseVector.Concat(first, second).ToArray());
    }

    [Fact]
    public async Task A_failed_step_loses_nothing()
    {
        var network = new FaultyNetwork();
        await using LocalGroup group = await LocalGroup.StartAsync(2, network: network);
        var feedback = new ErrorFeedback(group[0], 3, new ErrorFeedbackOptions(TopK.Overall(1)));
        Task step = feedback.AllReduceAsync([1, 5, 2]);
        network.Kill(1);
        await Assert.ThrowsAsync<RankLostException>(step.Soon);
        Assert.Equal([1, 5, 2], feedback.Residual.ToArray());
    }
}
