using BenchmarkDotNet.Configs;
using BenchmarkDotNet.Jobs;
using BenchmarkDotNet.Running;
using BenchmarkDotNet.Toolchains.InProcess.Emit;
using SparCml.Benchmarks;

switch (args)
{
    case ["kernels", .. var rest]:
        ManualConfig config = ManualConfig.CreateMinimumViable().AddJob(Job.Default.WithWarmupCount(3).WithIterationCount(9).WithToolchain(InProcessEmitToolchain.Instance));
        BenchmarkSwitcher.FromAssembly(typeof(SelectionBenchmarks).Assembly).Run(rest is [] ? ["--filter", "*"] : rest, config);
        return 0;
    case ["chooser"]:
        return ChooserSweep.Run();
    case ["generate", var shape, var rows, var path] when DataGenerator.Shapes.TryGetValue(shape, out DataGenerator? generator) && int.TryParse(rows, out int count):
        generator.Write(path, count);
        return 0;
    case ["parse", var path]:
        ParseSpeed.Run(path);
        return 0;
    default:
        Console.Error.WriteLine("""
            usage: kernels [--filter PATTERN]      the vector kernels, in BenchmarkDotNet
                   chooser                         auto against every fixed algorithm, in the simulator
                   generate url|webspam ROWS FILE  a LIBSVM file shaped like that data set
                   parse FILE                      the parser's speed on one core
            """);
        return 2;
}
