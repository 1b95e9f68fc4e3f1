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

    // Rests double for as long as turns are lost. So a thread that works only briefly, as the compiler does, causes only brief ones.
    private const double MinRestSeconds = 2e-3;
    private const double MaxRestSeconds = 0.2;

    // It rests once more than about a fifth of its latest yields have lost a turn.
    private const int DebtOfLostTurn = 4;
    private const int MaxDebt = 3 * DebtOfLostTurn;

    private int _debt;
    private double _restSeconds;
    private double _restsUntil;

    /// <summary>Gives the core away once.</summary>
    public Action Yield { get; init; } = static () => Thread.Yield();

    /// <returns>False if it is resting. A thread that waits should then sleep, since a sleeper gets its core back at once.</returns>
    public bool TryYield()
    {
        double before = Clock.Seconds;
        if (before < _restsUntil)
            return false;
        Yield();
        double after = Clock.Seconds;
        bool hasLostTurn = after - before > LostTurnSeconds;
        _debt = Math.Clamp(_debt + (hasLostTurn ? DebtOfLostTurn : -1), 0, MaxDebt);
        if (_debt == 0)
            _restSeconds = 0;
        if (_debt == MaxDebt)
        {
            _restSeconds = Math.Clamp(2 * _restSeconds, MinRestSeconds, MaxRestSeconds);
            _restsUntil = after + _restSeconds;
        }

        return true;
    }
}
