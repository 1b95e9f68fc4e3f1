using SparCml.Actors.Transports;

namespace SparCml.Actors.Membership;

/// <summary>The real data connections of a node's trials. It tells the machine how each ends, and runs in the member actor.</summary>
/// <param name="machine">The node.</param>
/// <param name="connector">Makes the connections.</param>
/// <param name="onConnected">Called on any thread when <see cref="Step"/> is due at once.</param>
internal sealed class TrialConnections(MemberMachine machine, Connector connector, Action onConnected)
{
    // A regroup gives up on its missing connections when none has been made for this long, or for twice as long as one has ever taken.
    private const double MinPatienceSeconds = 5;

    private (Roster Roster, IMesh Mesh)? _current;
    private string? _failure;
    private int _unreachedCount;
    private double _progressAt;
    private double _longestWaitSeconds;
    private bool _hasEnded;

    /// <summary>Why the latest trial has not connected, if it has not.</summary>
    public string? LastProblem => _current?.Mesh is { } mesh ? mesh.Unreached().Select(mesh.Explain).FirstOrDefault() : _failure;

    public void Begin(Roster roster)
    {
        Close();
        IMesh mesh = connector.Begin(roster, roster.RankOf(machine.Self));
        _current = (roster, mesh);
        _unreachedCount = roster.Size;
        _progressAt = machine.Now;
        _hasEnded = false;
        _ = mesh.Connected.ContinueWith(_ => onConnected(), default, TaskContinuationOptions.ExecuteSynchronously, TaskScheduler.Default);
    }

    /// <returns>The error, if the connections are not of the kind that the settings ask for.</returns>
    public Exception? Step()
    {
        if (_hasEnded || _current is not var (roster, mesh))
            return null;
        int[] unreached = mesh.Unreached();
        double waitedSeconds = machine.Now - _progressAt;
        if (unreached.Length < _unreachedCount)
        {
            _unreachedCount = unreached.Length;
            _longestWaitSeconds = Math.Max(_longestWaitSeconds, waitedSeconds);
            _progressAt = machine.Now;
        }
        else if (roster.Generation > 1 && waitedSeconds >= Math.Max(MinPatienceSeconds, 2 * _longestWaitSeconds))
        {
            _failure = mesh.Explain(unreached[0]);
            Close();
            machine.EndTrial(roster.Id, unreached);
        }

        if (unreached.Length > 0)
            return null;
        _hasEnded = true;
        Exception? unusable = connector.Check(mesh, roster, roster.RankOf(machine.Self));
        if (unusable is null)
            machine.EndTrial(roster.Id, []);
        return unusable;
    }

    /// <summary>Hands over the connections of the trial that has connected.</summary>
    public ITransport Take()
    {
        ITransport transport = connector.Open(_current!.Value.Mesh);
        _failure = null;
        Close();
        return transport;
    }

    /// <summary>Closes the connections of the current trial.</summary>
    public void Close()
    {
        _current?.Mesh.Dispose();
        _current = null;
    }
}
