using System.Diagnostics;
using System.Diagnostics.Metrics;
using SparCml.Actors.Messages;

namespace SparCml.Actors.Collectives;

/// <summary>Reports one call to OpenTelemetry and to the timeline. It exists only while something listens.</summary>
/// <remarks>Listeners are the user's code, and run on the rank's thread. One that throws loses its report, and the call goes on.</remarks>
internal sealed class CallTrace
{
    public const string SourceName = "SparCml";

    private static readonly ActivitySource s_source = new(SourceName);
    private static readonly Meter s_meter = new(SourceName);

    // OpenTelemetry's default buckets are for milliseconds, and would put every call of under 5 s into one.
    private static readonly InstrumentAdvice<double> s_seconds = new()
    {
        HistogramBucketBoundaries =
            [1e-5, 3e-5, 1e-4, 3e-4, 1e-3, 3e-3, 0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100, 300, 1000],
    };
    private static readonly InstrumentAdvice<double> s_shares = new()
    {
        HistogramBucketBoundaries = [1e-6, 1e-5, 1e-4, 1e-3, 3e-3, 0.01, 0.03, 0.1, 0.2, 0.35, 0.5, 0.75, 1],
    };

    private static readonly Histogram<double> s_duration = s_meter.CreateHistogram(
        "sparcml.call.duration", "s", "Time from a call's start to its end.", advice: s_seconds);
    private static readonly Histogram<double> s_phase = s_meter.CreateHistogram(
        "sparcml.phase.duration", "s", "Time in one phase of a call.", advice: s_seconds);
    private static readonly Histogram<double> s_fillIn = s_meter.CreateHistogram(
        "sparcml.call.fill_in", "1", "The share of a result's coordinates that are stored.", advice: s_shares);
    private static readonly Counter<long> s_bytes = s_meter.CreateCounter<long>("sparcml.payload.sent", "By", "Payload bytes sent.");
    private static readonly Counter<double> s_waited = s_meter.CreateCounter<double>(
        "sparcml.peer.wait", "s", "Time spent waiting for each other rank.");

    private readonly IEngineHost _host;
    private readonly double _startedAt;
    private readonly Collective _collective;
    private readonly int _track;
    private readonly Dictionary<int, double> _waitedSeconds = [];
    private readonly HashSet<CollectivePhase> _phasesEntered = [];
    private Activity? _activity;
    private TagList _tags;
    private (Step Step, double Since)? _phase;
    private double? _waitingSince;
    private long _payloadBytes;
    private Algorithm? _algorithm;

    private CallTrace(Collective collective, IEngineHost host)
    {
        _host = host;
        _startedAt = host.Now;
        _collective = collective;
        _track = host.Timeline?.TakeTrack() ?? 0;
        _tags = new TagList { { "sparcml.rank", collective.Group.Self }, { "sparcml.collective", collective.Signature.Kind.ToString() } };
        Activity? ambient = Activity.Current;
        string name = collective.Signature.Kind.ToString();
        Report(() => _activity = s_source.StartActivity(name, ActivityKind.Internal, collective.Parent, _tags));
        _activity?.SetTag("sparcml.name", collective.Options.Name);
        Activity.Current = ambient;
    }

    public static CallTrace? Begin(Collective collective, IEngineHost host) =>
        host.Timeline is not null || s_source.HasListeners()
        || s_duration.Enabled || s_phase.Enabled || s_fillIn.Enabled || s_bytes.Enabled || s_waited.Enabled
            ? new CallTrace(collective, host)
            : null;

    /// <summary>A phase lasts from its first message until the next phase's.</summary>
    /// <remarks>Strands that run side by side keep taking turns in their phases. For those, only a phase's first message counts.</remarks>
    public void Enter(Step step, int payloadBytes, bool mayRepeat)
    {
        _payloadBytes += payloadBytes;
        bool isFirst = _phasesEntered.Add(step.Phase);
        if (_phase?.Step.Phase == step.Phase || !(isFirst || mayRepeat))
            return;
        EndPhase();
        _phase = (step, _host.Now);
        _activity?.AddEvent(new ActivityEvent(step.GetType().Name));
    }

    public void SetWaiting(bool isWaiting) => _waitingSince = isWaiting ? _waitingSince ?? _host.Now : null;

    public void EndWait(int peer)
    {
        if (_waitingSince is not { } since)
            return;
        _waitedSeconds[peer] = _waitedSeconds.GetValueOrDefault(peer) + _host.Now - since;
        _host.Timeline?.Add(new TimelineSpan(_track, "wait", $"waits for rank {peer}", since, _host.Now, Detail: null));
        _waitingSince = null;
    }

    public void Summed(Algorithm algorithm, double fillIn)
    {
        _algorithm = algorithm;
        _tags.Add("sparcml.algorithm", algorithm.ToString());
        Report(() => s_fillIn.Record(fillIn, _tags));
        _activity?.SetTag("sparcml.algorithm", algorithm.ToString()).SetTag("sparcml.fill_in", fillIn);
    }

    public void End(Exception? error)
    {
        EndPhase();
        if (_host.Timeline is { } timeline)
            EndOn(timeline, error);
        Report(() => s_bytes.Add(_payloadBytes, _tags));
        foreach ((int peer, double seconds) in _waitedSeconds)
            Report(() => s_waited.Add(seconds, With("sparcml.peer", peer)));
        Report(() => s_duration.Record(_host.Now - _startedAt, error is null ? _tags : With("error.type", error.GetType().Name)));
        _activity?.SetTag("sparcml.payload_bytes", _payloadBytes)
            .SetTag("sparcml.waited_for", _waitedSeconds.Count == 0 ? null : _waitedSeconds.MaxBy(pair => pair.Value).Key)
            .SetStatus(error is null ? ActivityStatusCode.Unset : ActivityStatusCode.Error, error?.Message);
        Report(() => _activity?.Stop());
    }

    private static void Report(Action toListeners)
    {
        try
        {
            toListeners();
        }
        catch (Exception e) when (e is not OutOfMemoryException)
        {
            // There is nobody to tell: the caller's task belongs to the collective.
        }
    }

    private TagList With(string key, object value)
    {
        TagList tags = _tags;
        tags.Add(key, value);
        return tags;
    }

    private void EndPhase()
    {
        if (_phase is not var (step, since))
            return;
        _host.Timeline?.Add(new TimelineSpan(_track, "phase", $"{step.Phase}", since, _host.Now, Detail: null));
        Report(() => s_phase.Record(_host.Now - since, With("sparcml.phase", step.GetType().Name)));
    }

    private void EndOn(ITimeline timeline, Exception? error)
    {
        string name = $"{_collective.Signature.Kind} {_collective.Options.Name}".TrimEnd();
        string detail = $"call {_collective.Id!.Value.Sequence + 1}, {_payloadBytes} bytes sent"
            + (_algorithm is null ? "" : $", {_algorithm}")
            + (error is null ? "" : $", failed: {error.Message}");
        timeline.Add(new TimelineSpan(_track, "call", name, _startedAt, _host.Now, detail));
        timeline.FreeTrack(_track);
    }
}
