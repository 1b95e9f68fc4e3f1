using System.Diagnostics;
using SparCml;
using SparCml.Torch;
using SparCml.Torch.Benchmarks;
using static TorchSharp.torch;

if (args is not ["steps" or "memory"])
{
    Console.Error.WriteLine("""
        usage, under `sparcml run`:
          steps   the step time of an LSTM by dense, top-k and BMUF, and a trace of one step
          memory  resident memory along 1,000 steps
        """);
    return 2;
}

await using Communicator world = await Communicator.JoinAsync();
set_num_threads(Math.Max(1, Environment.ProcessorCount / world.Size));
if (args is ["memory"])
{
    WatchMemory();
    return 0;
}

TimeSteps("dense", Gradients.Dense, steps: 3);
TimeSteps("top 2 of 512", Gradients.TopK(2), steps: 5);
TimeSteps("BMUF, blocks of 8", null, steps: 8);
return 0;

void Say(string line)
{
    if (world.Rank == 0)
        Console.WriteLine(line);
}

void TimeSteps(string name, Gradients? gradients, int steps)
{
    using var model = new LanguageModel(1024, sparse: false);
    using DataParallel? parallel = gradients is null ? null : new DataParallel(world, model, new() { Gradients = gradients });
    Bmuf? bmuf = gradients is null ? new Bmuf(world, model, steps) : null;
    using var optimizer = optim.SGD(model.parameters(), 0.1);
    DateTime backwardAt = default;
    void Step()
    {
        using var scope = NewDisposeScope();
        optimizer.zero_grad();
        Tensor loss = model.Loss(sentences: 32, length: 16);
        backwardAt = DateTime.UtcNow;
        (parallel is null ? static loss => loss.backward() : (Action<Tensor>)parallel.Backward)(loss);
        optimizer.step();
        bmuf?.Step();
    }

    Step();
    bmuf?.Synchronize();
    TimeSpan? selected = parallel?.SelectionTime;
    (long bytes, Stopwatch clock) = (world.BytesSent, Stopwatch.StartNew());
    for (int step = 0; step < steps; step++)
        Step();
    string selecting = gradients == Gradients.Dense || parallel is null
        ? ""
        : $", selection {100 * ((parallel.SelectionTime - selected) / clock.Elapsed):0.0}% of it";
    double megabytes = (world.BytesSent - bytes) / 1e6;
    Say($"{name}: {clock.Elapsed.TotalSeconds / steps:0.000} s a step{selecting}, {megabytes / steps:0.00} MB a step");
    if (gradients != Gradients.Dense)
        return;

    var calls = new List<Activity>();
    using var listener = new ActivityListener
    {
        ShouldListenTo = source => source.Name == "SparCml",
        Sample = (ref _) => ActivitySamplingResult.AllData,
        ActivityStopped = calls.Add
    };
    ActivitySource.AddActivityListener(listener);
    Step();
    Say("  ms from the start of the backward pass; 'gradient forms' begins when that pass ends:");
    foreach (Activity call in calls.OrderBy(call => call.StartTimeUtc))
        Say($"  {(call.StartTimeUtc - backwardAt).TotalMilliseconds,6:0} "
            + $"to {(call.StartTimeUtc + call.Duration - backwardAt).TotalMilliseconds,6:0}  {call.GetTagItem("sparcml.name")}");
}

void WatchMemory()
{
    using var model = new LanguageModel(64, sparse: true);
    using var parallel = new DataParallel(world, model,
        new() { PerParameter = name => name.StartsWith("_upper", StringComparison.Ordinal) ? Gradients.TopK(16, bits: 4) : null });
    using var optimizer = optim.SGD(model.parameters(), 0.1);
    for (int step = 1; step <= 1000; step++)
    {
        using (NewDisposeScope())
        {
            optimizer.zero_grad();
            parallel.Backward(model.Loss(sentences: 8, length: 8));
            optimizer.step();
        }

        if (step % 200 != 0)
            continue;
        GC.Collect();
        Say($"after {step} steps: {(Environment.WorkingSet - GC.GetGCMemoryInfo().TotalCommittedBytes) / 1e6:0} MB "
            + $"resident outside the managed heap, {Tensor.TotalCount} tensors");
    }
}
