using System.Globalization;
using BenchmarkDotNet.Configs;
using BenchmarkDotNet.Jobs;
using BenchmarkDotNet.Running;
using BenchmarkDotNet.Toolchains.InProcess.Emit;
using SparCml.Benchmarks;
using SparCml.Benchmarks.Figures;
using SparCml.Benchmarks.Manual;

switch (args)
{
    case ["manual", var root, var python, var runner, .. var sections]:
        new Sections(root, python, runner).Measure(sections);
        return 0;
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
    case ["generate", "fashion", var rows, var path] when int.TryParse(rows, out int count):
        FashionMnist.Write(path, count);
        return 0;
    case ["liblinear", var path, .. var count] when int.TryParse(count is [var given] ? given : count is [] ? "3" : "", out int turns):
        return StatusOf(LibLinearRace.Run(path, turns));
    case ["second-rank"]:
        return LinearTargets.SecondRank() ? 0 : 1;
    case ["url-communication"]:
        return LinearTargets.Communication() ? 0 : 1;
    case ["parse", var path]:
        ParseSpeed.Run(path);
        return 0;
    case ["peers", var runner]:
        return Targets.AgainstPeers(runner) ? 0 : 1;
    case ["sparse", var runner, .. var links]:
        return StatusOf(SparseTargets.AgainstC(runner, links is [] ? ["shm", "tcp", "1gbit"] : links));
    case ["hosts", .. var rank] when rank.Length > 0:
        (List<Race> races, bool sendsOnce) = HostTargets.Run(rank);
        return sendsOnce ? StatusOf(races) : 1;
    case ["elastic", var python, var script, var folder, var count, var length]
        when int.TryParse(count, out int strikes) && int.TryParse(length, out int steps):
        return ElasticTargets.Faults([python, script], folder, strikes, steps) ? 0 : 1;
    case ["newcomer", var python, var script]:
        return StatusOf([ElasticTargets.Newcomer([python, script])]);
    case ["weights", var python, var script, var old, var next]:
        (Race update, double sentBytes) = HostTargets.Weights([python, script, "broadcast", old, next]);
        return Timing.Report("bytes that the group sends for a change and a receiver", sentBytes, most: 1.5) ? StatusOf([update]) : 1;
    case ["choice"]:
        return SparseTargets.Choice() ? 0 : 1;
    case ["cold"]:
        return ColdStart.Run() ? 0 : 1;
    case ["cold-rank", var dimension]:
        await ColdStart.RunRankAsync(int.Parse(dimension, CultureInfo.InvariantCulture));
        return 0;
    case ["long-link"]:
        return await LongLink.RunAsync() ? 0 : 1;
    case ["scaling"]:
        return Targets.Scaling() ? 0 : 1;
    case ["simulator"]:
        return Targets.Simulator() ? 0 : 1;
    case ["figures", var folder, .. var runner] when runner.Length <= 1:
        Sweep.Run(folder, runner.FirstOrDefault());
        return 0;
    case ["figures-rank", var figure, var workload]:
        await Sweep.RunRankAsync(figure, workload);
        return 0;
    case ["timeline", var picture]:
        TimelinePicture.Draw(picture);
        return 0;
    case ["timeline-rank"]:
        await TimelinePicture.RunRankAsync();
        return 0;
    case ["chaos", var data, var best, .. var count] when double.TryParse(best, CultureInfo.InvariantCulture, out double optimum)
        && int.TryParse(count is [var given] ? given : count is [] ? "100" : "", out int faults):
        return Chaos.Run(data, optimum, faults) ? 0 : 1;
    case ["heal", var count, .. var sample] when int.TryParse(count, out int kills) && sample.Length > 1:
        return Healing.Run(kills, sample) ? 0 : 1;
    case ["overlap"]:
        await RankChecks.OverlapAsync();
        return 0;
    case ["blocking"]:
        await RankChecks.BlockingAsync();
        return 0;
    case ["idle"]:
        await RankChecks.IdleAsync();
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
            usage: manual ROOT PYTHON RUNNER [SECTION...]
                                                   every table and picture of docs/performance.md, written in place; needs root
                   kernels [--filter PATTERN]      the vector kernels, in BenchmarkDotNet
                   chooser                         auto against every fixed algorithm, in the simulator
                   generate url|webspam ROWS FILE  a LIBSVM file shaped like that data set
                   generate fashion ROWS FILE      one class of Debian's Fashion-MNIST against the rest
                   liblinear FILE [TURNS]          sparcml train against LIBLINEAR's fastest way to the same objective
                   second-rank                     sparcml train on two ranks against one thread, start-up apart
                   url-communication               sparse against dense communication in SGD, on eight paced ranks
                   parse FILE                      the parser's speed on one core
                   sparse RUNNER [shm|tcp|1gbit]   auto against sparse C, in turns, on 2 to 16 ranks
                   hosts RANK...                   PyTorch's collectives and a training step against Gloo, on layouts of hosts; needs root
                   elastic PYTHON SCRIPT FOLDER FAULTS STEPS
                                                   PyTorch's language model on four hosts through random faults; needs root
                   newcomer PYTHON SCRIPT          how soon a newcomer has 256 MB of state from three ranks; needs root
                   weights PYTHON SCRIPT OLD NEW   an update of 1 GB of weights on three hosts, against Gloo's broadcast; needs root
                   choice                          auto against every fixed algorithm, on real processes
                   cold                            a program's first calls against its warm ones
                   long-link                       the share of 1 Gbit that is used across 50 ms of round trip
                   peers RUNNER                    auto against Open MPI and Gloo, in turns, at every density
                   scaling                         without AVX-512, at a larger dimension, with more entries
                   simulator                       virtual against real time on a paced link
                   figures FOLDER [RUNNER]         the paper's figures, as CSV and pictures
                   timeline PICTURE                the timeline of a job with a slow rank, drawn
                   chaos FILE OPTIMUM [FAULTS]     training on five hosts through 100 random faults; needs root
                   heal KILLS ATIS.dll FOLDER ...  the ATIS sample on three ranks, with one killed and restarted so many times
            under `sparcml run`:
                   overlap                         how much of an allreduce a computation hides
                   blocking                        a small call that is awaited, and one that is blocked on
                   idle                            the processor time of a rank that waits
                   soak                            memory and handles along 100,000 collectives
                   detect KILL|STOP                how soon a loss is noticed, and the group formed again
                   starve                          a rank with a flooded thread pool is not lost
            """);
        return 2;
}

static int StatusOf(List<Race> races) => races.TrueForAll(race => race.IsMet) ? 0 : 1;
