using SparCml;
using SparCml.Learning;

await using Communicator world = await Communicator.JoinAsync();

// Each rank pulls the weights towards a target of its own, so together they end at the targets' mean.
float[] weights = new float[4096];
float[] gradient = new float[weights.Length];
var feedback = new ErrorFeedback(world, weights.Length, new ErrorFeedbackOptions(TopK.PerBucket(16))
{
    Collective = new CollectiveOptions { Reduction = Reduction.Mean, Compression = Compression.Qsgd(bits: 4) },
});
for (int step = 0; step < 2000; step++)
{
    for (int i = 0; i < weights.Length; i++)
        gradient[i] = -0.005f * (weights[i] - (world.Rank + 1));
    using SparseVector<float> update = await feedback.AllReduceAsync(gradient);
    update.AddTo(weights);
}

if (world.Rank == 0)
    Console.WriteLine($"The weights' mean is {weights.Average():0.0}, after {world.BytesSent / 2000} bytes a step.");
