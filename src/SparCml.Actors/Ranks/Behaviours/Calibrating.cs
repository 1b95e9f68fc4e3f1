using SparCml.Actors.Collectives;

namespace SparCml.Actors.Ranks;

/// <summary>The rank makes a generation's first calls itself. They show that all ranks are connected, and time the links.</summary>
/// <param name="rank">The rank.</param>
/// <param name="onFailed">Told if a probe fails, upon which the rank leaves.</param>
internal sealed class Calibrating(RankState rank, Action<Exception> onFailed) : RankBehaviour
{
    // Two ranks that have just started may share a core, which triples their times. A pause lets the system move them apart.
    private const int MaxProbes = 3;
    private const double PauseSeconds = 2e-3;

    // A link slower than 100 Mbit is far above that noise, and each probe of it takes long.
    private const double SlowSecondsPerByte = 8 / 100e6;

    // A probe is a call like any other, so messages are handled as they will be later.
    private readonly Running _running = new(rank);
    private Task<Network>? _probe;
    private Network? _measured;
    private int _probes;
    private double _pauseEndsAt = double.NegativeInfinity;

    public override double TickSeconds => _probe is null ? PauseSeconds : _running.TickSeconds;

    public override RankBehaviour Receive(object message)
    {
        RankBehaviour next = _running.Receive(message);
        if (next != _running)
            return next;
        if (_probe is null && rank.Now >= _pauseEndsAt)
            _probe = StartProbe();
        return _probe is { IsCompleted: true } ended ? EndProbe(ended) : this;
    }

    private Task<Network> StartProbe()
    {
        RankSetup setup = rank.Setup;
        Group whole = setup.WholeGroup();
        // A rank compiles its whole path in these calls, which on a busy machine can take longer than a short timeout for later ones.
        TimeSpan? timeout = setup.Settings.JoinTimeout > setup.Settings.CallTimeout ? setup.Settings.JoinTimeout : null;
        var factory = new CollectiveFactory(whole, new CollectiveOptions { Name = "sparcml.calibration", Timeout = timeout });
        Medium near = whole.Hosts.Local.Others.All(setup.Transport.ReadsRegionOf) ? Medium.SharedMemory
            : setup.Transport.Name is "tcp" or "shm" ? Medium.LoopbackTcp
            : Medium.Other;
        var site = new Site(near, setup.Cores.RanksPerCore, IsPaced: setup.Settings.LinkBitsPerSecond is not null);
        Collective<Network> probe = factory.Probe(site);
        rank.Engine.Start(probe);
        return probe.Task;
    }

    /// <remarks>A probe gives all ranks the same figures, so all of them stop probing at the same point.</remarks>
    private RankBehaviour EndProbe(Task<Network> probe)
    {
        if (probe.Exception?.InnerException is { } error)
        {
            onFailed(error);
            return Leaving.Begin(rank, new Leave(error, IsFinal: false));
        }

        Network latest = probe.Result;
        _measured = _measured is null || latest.IsTypical ? latest : _measured.AtMost(latest);
        _probes++;
        if (_probes < MaxProbes && !_measured.IsTypical && _measured.Far.SecondsPerByte < SlowSecondsPerByte)
        {
            _probe = null;
            _pauseEndsAt = rank.Now + PauseSeconds;
            return this;
        }

        rank.Engine.Planner.Calibrate(_measured.PacedTo(rank.Setup.Settings.LinkBitsPerSecond));
        return _running;
    }
}
