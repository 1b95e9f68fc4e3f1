using FashionResNet;
using SparCml.Torch;
using TorchCommon;
using static TorchSharp.torch;

const string Description = "Classifies Fashion-MNIST with a small residual network.";
return await Experiment.RunAsync(args, Description, "accuracy", Gradients.TopK(16, bits: 4), defaultEpochs: 3, run =>
{
    (Tensor images, Tensor labels) = IdxFile.Read(run.Folder, "train");
    (Tensor testImages, Tensor testLabels) = IdxFile.Read(run.Folder, "t10k");
    using var model = nn.Sequential(
        nn.Conv2d(1, 16, 3, stride: 2, padding: 1, bias: false), nn.BatchNorm2d(16), nn.ReLU(), new ResidualBlock(16),
        nn.Conv2d(16, 32, 3, stride: 2, padding: 1, bias: false), nn.BatchNorm2d(32), nn.ReLU(), new ResidualBlock(32),
        nn.Flatten(), nn.Linear(32 * 7 * 7, 10));
    using var parallel = new DataParallel(run.World, model, new DataParallelOptions { Gradients = run.Gradients });
    using var optimizer = optim.SGD(model.parameters(), learningRate: 1);
    for (int epoch = 1; epoch <= run.Epochs; epoch++)
    {
        model.train();
        long[][] batches = [.. run.World.Batches((int)labels.shape[0], batchSize: 32, epoch, run.Seed)];
        foreach ((int step, long[] rows) in batches.Index())
        {
            using var scope = NewDisposeScope();
            optimizer.zero_grad();
            Tensor loss = nn.functional.cross_entropy(model.call(images[tensor(rows)]), labels[tensor(rows)]);
            // The rate rises over the first twentieth of the training and then falls to zero. It
            // goes into the gradient, as in the paper's Algorithm 1.
            double done = (epoch - 1 + ((step + 1.0) / batches.Length)) / run.Epochs;
            parallel.Backward(loss * (0.05 * Math.Min(20 * done, 1 - done)));
            optimizer.step();
            run.Progress(epoch, step, loss.item<float>());
        }

        model.eval();
        using var untracked = no_grad();
        long right = Enumerable.Range(0, (int)testLabels.shape[0]).Take(run.World.ShareOf((int)testLabels.shape[0])).Chunk(250).Sum(rows =>
        {
            using var scope = NewDisposeScope();
            return model.call(testImages.narrow(0, rows[0], rows.Length)).argmax(1).eq(testLabels.narrow(0, rows[0], rows.Length)).sum()
                .item<long>();
        });
        run.EndEpoch(100.0 * run.Total(right)[0] / testLabels.shape[0]);
    }
});
