using SparCml.Actors.Transports;

namespace SparCml.Actors.Ranks;

/// <summary>Offers a rank's core to other threads, unless that has lately cost the rank whole turns on it.</summary>
/// <remarks>
/// Another rank hands the core back as soon as it has to wait. A program that computes keeps it for milliseconds, and would do so at
/// every message. Any thread may use it: its fields are only hints.
/// </remarks>
internal sealed class Yielder
{
    private const double LostTurnSeconds = 1e-3;
    private const double RestSeconds = 0.2;

    // It rests once more than about a fifth of its latest yields have lost a turn.
    private const int DebtOfLostTurn = 4;
    private const int MaxDebt = 3 * DebtOfLostTurn;

    private int _debt;
    private double _restsUntil;

    /// <returns>False if it is resting. A thread that waits should then sleep, since a sleeper gets its core back at once.</returns>
    public bool TryYield()
    {
        double before = Clock.Seconds;
        if (before < _restsUntil)
            return false;
        Thread.Yield();
        bool hasLostTurn = Clock.Seconds - before > LostTurnSeconds;
        _debt = Math.Clamp(_debt + (hasLostTurn ? DebtOfLostTurn : -1), 0, MaxDebt);
        if (_debt == MaxDebt)
            _restsUntil = before + RestSeconds;
        return true;
    }
}
