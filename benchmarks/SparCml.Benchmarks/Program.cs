using BenchmarkDotNet.Configs;
using BenchmarkDotNet.Jobs;
using BenchmarkDotNet.Running;
using BenchmarkDotNet.Toolchains.InProcess.Emit;
using SparCml.Benchmarks;

switch (args)
{
    case ["kernels", .. var rest]:
        ManualConfig config = ManualConfig.CreateMinimumViable()
            .AddJob(Job.Default.WithWarmupCount(3).WithIterationCount(9).WithToolchain(InProcessEmitToolchain.Instance));
        BenchmarkSwitcher.FromAssembly(typeof(SelectionBenchmarks).Assembly).Run(rest is [] ? ["--filter", "*"] : rest, config);
        return 0;
    case ["chooser"]:
        return ChooserSweep.Run();
    case ["generate", var shape, var rows, var path] when DataGenerator.Shapes.TryGetValue(shape, out DataGenerator? generator)
        && int.TryParse(rows, out int count):
        generator.Write(path, count);
        return 0;
    case ["parse", var path]:
        ParseSpeed.Run(path);
        return 0;
    case ["peers", var runner, var transport, var dimension, var density, var runs] when int.TryParse(runs, out int count) && count > 0:
        PeerComparison.Run(runner, transport, dimension, density, count);
        return 0;
    case ["soak"]:
        await RankChecks.SoakAsync();
        return 0;
    case ["detect", var signal and ("KILL" or "STOP")]:
        await RankChecks.DetectAsync(signal);
        return 0;
    case ["starve"]:
        await RankChecks.StarveAsync();
        return 0;
    default:
        Console.Error.WriteLine("""
            usage: kernels [--filter PATTERN]      the vector kernels, in BenchmarkDotNet
                   chooser                         auto against every fixed algorithm, in the simulator
                   generate url|webspam ROWS FILE  a LIBSVM file shaped like that data set
                   parse FILE                      the parser's speed on one core
                   peers RUNNER tcp|shm N D RUNS   auto against Open MPI and Gloo, in turns
            under `sparcml run`:
                   soak                            memory and handles along 100,000 collectives
                   detect KILL|STOP                how soon a loss is noticed, and the group formed again
                   starve                          a rank with a flooded thread pool is not lost
            """);
        return 2;
}
