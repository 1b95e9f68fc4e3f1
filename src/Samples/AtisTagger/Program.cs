using AtisTagger;
using SparCml.Torch;
using TorchCommon;
using static TorchSharp.torch;

const string Description = "Tags the slots of ATIS flight queries with an LSTM.";
return await Experiment.RunAsync(args, Description, "slot_f1", Gradients.TopK(2), defaultEpochs: 16, run =>
{
    var corpus = new Corpus(run.Folder);
    using var model = new Tagger(corpus.Words.Count, corpus.Tags.Count);
    using var parallel = new DataParallel(run.World, model, new DataParallelOptions { Gradients = run.Gradients, FusedValues = 1 << 20 });
    using var optimizer = optim.SGD(model.parameters(), learningRate: 1);
    var random = new Random((1000 * run.Seed) + run.World.Rank);
    for (int epoch = 1; epoch <= run.Epochs; epoch++)
    {
        model.train();
        double rate = 3 * Math.Min(1, 2.0 * (run.Epochs - epoch + 1) / run.Epochs);
        foreach ((int step, long[] rows) in run.World.Batches(corpus.Train.Length, batchSize: 16, epoch, run.Seed).Index())
        {
            using var scope = NewDisposeScope();
            (Tensor words, Tensor tags) = corpus.Batch([.. rows.Select(row => corpus.Train[row])], random);
            optimizer.zero_grad();
            Tensor loss = nn.functional.cross_entropy(model.call(words).flatten(0, 1), tags.flatten(), ignore_index: Corpus.NoTag);
            // The rate goes into the gradient, as in the paper's Algorithm 1, so a residual keeps the weight that it had when it arose.
            parallel.Backward(loss * rate);
            optimizer.step();
            run.Progress(epoch, step, loss.item<float>());
        }

        model.eval();
        long[] counts = run.Total(SlotScore.Count(model, corpus, corpus.Test[run.World.ShareOf(corpus.Test.Length)]));
        run.EndEpoch(200.0 * counts[0] / Math.Max(1, counts[1] + counts[2]));
    }
});
