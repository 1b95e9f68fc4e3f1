namespace SparCml.Learning.DataParallel;

/// <summary>Ends a rank's block of local steps just before its time is up, so that a slow rank is not the last to arrive.</summary>
internal sealed class BlockClock(TimeSpan blockTime, TimeProvider time)
{
    private long _startedAt = time.GetTimestamp();
    private int _steps;

    /// <summary>Whether the block is over. It stays so until it is reset.</summary>
    public bool IsUp { get; set; }

    /// <summary>How much of its time the block has had, from 0 to 1.</summary>
    public double Share => IsUp ? 1 : Math.Min(1, time.GetElapsedTime(_startedAt) / blockTime);

    /// <summary>The next step is taken to last as long as those so far.</summary>
    public void CountStep()
    {
        _steps++;
        TimeSpan elapsed = time.GetElapsedTime(_startedAt);
        IsUp |= elapsed + (elapsed / _steps) > blockTime;
    }

    public void Restart()
    {
        _startedAt = time.GetTimestamp();
        _steps = 0;
    }
}
