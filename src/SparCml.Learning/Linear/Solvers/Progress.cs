namespace SparCml.Learning.Linear;

/// <summary>Notices when rounding has brought Newton's method to a stand, short of a proof.</summary>
internal sealed class Progress
{
    private const int PatientEpochs = 30;

    private Bounds _best = new(double.PositiveInfinity, 0);
    private double _leastGradient = double.PositiveInfinity;
    private int _idleEpochs;

    public bool HasStopped => _idleEpochs >= PatientEpochs;

    /// <summary>The gradient counts too, since it can have far to fall after the objective has stopped showing it.</summary>
    public void Note(Bounds bounds, double gradientSize)
    {
        Bounds best = _best.BestWith(bounds);
        _idleEpochs = best != _best || gradientSize < _leastGradient / 2 ? 0 : _idleEpochs + 1;
        _best = best;
        _leastGradient = _idleEpochs == 0 ? Math.Min(_leastGradient, gradientSize) : _leastGradient;
    }
}
