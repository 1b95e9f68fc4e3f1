using System.Collections.Concurrent;
using System.Diagnostics;
using System.Text.Json.Nodes;
using SparCml.Tests.Support;

namespace SparCml.Benchmarks;

/// <summary>PyTorch's elastic job on four hosts, which are network namespaces, with a fifth for the seed. It needs root.</summary>
internal sealed class ElasticTargets : IDisposable
{
    private const int Size = 4;
    private const int SeedHost = Size;

    private static readonly TimeSpan s_patience = TimeSpan.FromMinutes(15);

    private readonly Cli.Interruption _interruption = new();
    private readonly TestHosts _hosts = new(Size + 1);
    private readonly List<Worker> _workers = [];
    private readonly Worker _seed;
    private readonly ConcurrentQueue<(int Host, int Step, int Ranks, long Digest)> _blocks = new();

    private ElasticTargets() =>
        _seed = new Worker(_hosts.On(SeedHost, [.. Commands.Tool, "seed"]), TestHosts.Variables(SeedHost, SeedHost));

    private int Step => _blocks.Select(block => block.Step).DefaultIfEmpty().Max();

    /// <summary>Trains the language model at 100 Mbit, once through random faults and once undisturbed. There is no checkpoint.</summary>
    /// <param name="script">The command of <c>elastic.py</c>.</param>
    /// <param name="folder">The text.</param>
    /// <param name="faults">How many.</param>
    /// <param name="steps">Enough to outlast them.</param>
    public static bool Faults(string[] script, string folder, int faults, int steps)
    {
        double[] losses = [.. ((int[])[faults, 0]).Select(count =>
        {
            using var job = new ElasticTargets();
            return job.Train([.. script, "restart", Path.GetFullPath(folder), "--steps", $"{steps}", "--digests"], count, steps);
        })];
        return Timing.Report($"test loss {losses[0]}, and {losses[1]} undisturbed", losses[0] / losses[1], most: 1.02);
    }

    /// <summary>Three ranks that each send 200 Mbit admit a fourth, whose own link has no limit.</summary>
    /// <returns>The seconds from its admission to its first step, against those in which one link carries its 256 MB.</returns>
    public static Race Newcomer(string[] script)
    {
        const double SecondsOfOneLink = 256 * 8 / 200.0;
        using var job = new ElasticTargets();
        for (int host = 0; host < Size - 1; host++)
        {
            job._hosts.Limit(host, "200mbit", burst: "64kb");
            job.Start(host, [.. script, "admit"], ranks: Size - 1, ("SEED", "0"));
        }

        job.Await(() => job._workers.TrueForAll(founder => founder.LineCount > 0), "first step");
        Worker newcomer = job.Start(Size - 1, [.. script, "admit"], ranks: Size - 1, ("SEED", "1"));
        job.Await(() => newcomer.LineCount > 0, "step of the newcomer");
        return new Race("4 hosts", "a newcomer's state", newcomer["seconds"], SecondsOfOneLink, Target: 2).Report("one link", "s");
    }

    public void Dispose()
    {
        _workers.ForEach(worker => worker.Dispose());
        _seed.Dispose();
        _hosts.Dispose();
        _interruption.Dispose();
    }

    private Worker Start(int host, string[] command, int ranks, params (string Name, string Value)[] more)
    {
        Dictionary<string, string> variables = TestHosts.Variables(host, SeedHost);
        variables["SPARCML_RANKS"] = $"{ranks}";
        variables["OMP_NUM_THREADS"] = "1";
        Array.ForEach(more, variable => variables[variable.Name] = variable.Value);
        _workers.Add(new Worker(_hosts.On(host, command), variables, line => Note(host, line)));
        return _workers[^1];
    }

    private void Note(int host, JsonNode line)
    {
        if (line["digest"] is { } digest)
            _blocks.Enqueue((host, (int)line["step"]!, (int)line["ranks"]!, (long)digest));
    }

    /// <returns>The test loss.</returns>
    private double Train(string[] command, int faults, int steps)
    {
        for (int host = 0; host < Size; host++)
        {
            _hosts.Limit(host, "100mbit");
            Start(host, command, Size);
        }

        var random = new Random(1);
        for (int fault = 1; fault <= faults; fault++)
        {
            AwaitBlock(ranks: Size, after: Math.Max(Step, (int)((long)steps * (fault - 1) / (2 * faults))));
            Strike(fault, random.Next(Size), random.Next(4));
        }

        Await(() => _workers.TrueForAll(worker => worker.Status is not null), "end");
        var blocks = _blocks.GroupBy(block => (block.Step, block.Ranks)).ToList();
        if (blocks.Find(block => block.DistinctBy(rank => rank.Digest).Count() > 1) is { } odd)
            throw new InvalidOperationException($"The ranks' parameters differ at (step, ranks) {odd.Key}.");
        Console.WriteLine(
            $"{faults} faults: the same bits after each of {blocks.Count} outer steps, "
            + $"of which {blocks.Count(block => block.Key.Ranks < Size)} had fewer than {Size} ranks");
        return _workers.Single(worker => worker["test_loss"] > 0)["test_loss"];
    }

    private void Strike(int number, int host, int kind)
    {
        Worker victim = _workers[host];
        (string name, Action begin) = kind switch
        {
            0 => ("kill", () => victim.Send(Worker.Signal.User1)),
            1 => ("restart", () => victim.Send(Worker.Signal.Terminate)),
            2 => ("freeze", () => victim.Send(Worker.Signal.User2)),
            _ => ((string, Action))("cut", () => _hosts.Cut([host])),
        };
        int step = Step;
        var clock = Stopwatch.StartNew();
        begin();
        AwaitBlock(ranks: Size - 1, after: step);
        Console.Error.WriteLine($"{number,3} {name,-8} at step {step,5}: the next outer step after {clock.Elapsed.TotalSeconds,5:0.00} s");
        _hosts.Heal();
        victim.Send(Worker.Signal.Continue);
    }

    /// <summary>Waits for an outer step of so many ranks, which all of them have reported.</summary>
    private void AwaitBlock(int ranks, int after) => Await(
        () => _workers.Exists(worker => worker.Status is not null)
            ? throw new InvalidOperationException("The training has ended before the last fault, so give it more steps.")
            : _blocks.Where(block => block.Ranks == ranks && block.Step > after)
                .CountBy(block => block.Step).Any(same => same.Value == ranks),
        $"outer step of {ranks} ranks");

    private void Await(Func<bool> condition, string what)
    {
        for (var clock = Stopwatch.StartNew(); !condition(); Thread.Sleep(100))
        {
            _interruption.Token.ThrowIfCancellationRequested();
            if (clock.Elapsed > s_patience)
                throw new TimeoutException($"There was no {what}.\n{string.Join('\n', _workers)}");
        }
    }
}
