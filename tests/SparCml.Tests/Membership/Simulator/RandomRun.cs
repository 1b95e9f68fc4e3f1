using SparCml.Actors.Membership;

namespace SparCml.Tests.Membership;

/// <summary>One seeded run: a storm of faults, and then a calm in which a group has to go on if any is entitled to.</summary>
internal sealed class RandomRun
{
    // Long enough for any side of a cut to decide, rightly or wrongly.
    private const double WatchSeconds = 14;
    private const double MaxRecoverySeconds = 150;

    private readonly World _world;
    private readonly Random _random;
    private readonly int _hosts;

    // Starts, heals and strikes that are still to come.
    private int _pending;
    private bool _isStorm = true;

    public RandomRun(int seed)
    {
        var shape = new Random(seed);
        int ranks = shape.Next(1, 7);
        _hosts = ranks + shape.Next(4);
        _world = new World(seed, _hosts, ranks)
        {
            CutsReject = shape.Next(5) == 0,
            ControlNoise = shape.Next(3) == 0 ? 0.15 * shape.NextDouble() : 0,
            TakesInNewcomers = shape.Next(2) == 0,
            Serializes = shape.Next(20) == 0,
            HostsOfMachine = shape.Next(1, 4),
        };
        _random = _world.Random;
    }

    public World World => _world;

    /// <summary>Whether a group was summing at the end.</summary>
    public bool WentOn { get; private set; }

    /// <returns>The breaches of the promises.</returns>
    public List<string> Run()
    {
        double stormSeconds = 4 + (20 * _random.NextDouble());
        for (int host = 0; host < _hosts; host++)
            StartLater(host, (host < _world.Ranks ? 1 : stormSeconds / 2) * _random.NextDouble());
        for (int faults = _random.Next(1, 7); faults > 0; faults--)
            _world.After(stormSeconds * _random.NextDouble(), Strike);
        _world.RunUntil(stormSeconds);
        _world.Referee.OnNextVote = null;
        _isStorm = false;
        _world.RunUntil(double.MaxValue, () => _pending == 0 && !_world.Live.Any(node => node.IsFrozen));

        _world.ControlNoise = 0;
        double calmAt = _world.Now;
        _world.RunUntil(calmAt + WatchSeconds);
        _world.TakesInNewcomers = true;
        WentOn = _world.RunUntil(calmAt + MaxRecoverySeconds, () => IsSettled(calmAt) || !IsOwedProgress()) && IsSettled(calmAt);
        if (!WentOn && IsOwedProgress())
            _world.Referee.Object($"No group went on within {MaxRecoverySeconds} s of the last fault.");

        foreach (Node node in _world.Live.ToList())
            node.Kill();
        if (_world.Pool.Outstanding != 0)
            _world.Referee.Object($"{_world.Pool.Outstanding} buffers leaked.");
        return _world.Referee.Objections;
    }

    /// <summary>A group is summing and, on a whole network, has taken in all who waited.</summary>
    private bool IsSettled(double calmAt) =>
        _world.Referee.LastSumStartedAt > calmAt + (WatchSeconds / 2)
        && !(_world.IsWhole && _world.Live.Any(node => node.Machine.Phase is NodePhase.Joining or NodePhase.Waiting));

    private bool IsOwedProgress()
    {
        Node[] nodes = [.. _world.Live.Where(node => node.Machine.Phase != NodePhase.Left)];
        if (_world.IsWhole && nodes.Length >= _world.Ranks && nodes.All(node => node.Machine.Phase == NodePhase.Joining))
            return true;
        return Enumerable.Range(1, (1 << nodes.Length) - 1).Select(set => nodes.Where((_, i) => (set & (1 << i)) != 0).ToArray())
            .Any(set => set.All(first => set.All(second => _world.Connects(first.Host, second.Host))) && _world.Referee.MustGoOn(set));
    }

    private void Later(double seconds, Action action)
    {
        _pending++;
        _world.After(seconds, () =>
        {
            _pending--;
            action();
        });
    }

    private void StartLater(int host, double seconds) => Later(seconds, () =>
    {
        if (_world.Running[host] is null)
            _world.Start(host);
    });

    private void Strike()
    {
        int host = _random.Next(_hosts);
        Node? node = _world.Running[host];
        switch (_random.Next(10))
        {
            case 0:
                node?.Kill();
                break;
            case 1:
                node?.Kill();
                StartLater(host, 6 * _random.NextDouble());
                break;
            case 2:
                node?.Leave();
                StartLater(host, 8 * _random.NextDouble());
                break;
            case 3:
                node?.Freeze(12 * _random.NextDouble());
                break;
            case 4:
                foreach (Wire wire in _world.Wires.Values.Where(wire => wire.IsInUse && _random.Next(3) == 0).ToList())
                    wire.Reset();
                break;
            case 5:
                _world.RestartSeed();
                break;
            default:
                Cut();
                break;
        }

        // The protocol is most exposed while it votes, so one fault often brings another at just that time.
        if (_isStorm && _random.Next(2) == 0)
            _world.Referee.OnNextVote = () => Later(0.03 * _random.NextDouble(), Strike);
    }

    private void Cut()
    {
        int[] all = [.. Enumerable.Range(0, _hosts + 1)];
        int[] side = [.. all.Where(_ => _random.Next(5) < 2)];
        IEnumerable<(int From, int To)> across = side.SelectMany(from => all.Except(side).Select(to => (from, to)));
        (int From, int To)[] links = _random.Next(3) == 0 ? [.. across.Where(_ => _random.Next(2) == 0)] : [.. across];
        if (_random.Next(3) > 0)
            links = [.. links, .. links.Select(link => (link.To, link.From))];
        List<(int From, int To)> cuts = _random.Next(6) == 0 ? _world.DataCuts : _world.Cuts;
        cuts.AddRange(links);
        double? healsAfter = _random.Next(3) > 0 ? 15 * _random.NextDouble() : null;
        string what = cuts == _world.Cuts ? "all" : "data";
        _world.Record($"{what} is cut for {healsAfter ?? double.PositiveInfinity:0.00} s: {string.Join(' ', links)}");
        if (healsAfter is { } seconds)
            Later(seconds, () => Array.ForEach(links, link => cuts.Remove(link)));
    }
}
