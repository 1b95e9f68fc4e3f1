namespace SparCml.Actors.Collectives;

/// <summary>Times the bytes that one call brings over a group's slowest kind of link.</summary>
/// <remarks>
/// A call cannot have been faster than its link, so its time for each byte is a bound that noise cannot push too low. Only a rank that
/// starts late can beat it, with bytes that came ahead of its call. So what counts is the slowest rank's figure, which the next call of
/// the same name carries round in its headers.
/// </remarks>
internal sealed class Pace(double startedAt)
{
    // With fewer, latency and the fixed cost of a call are most of the time.
    private const int MinBytes = 256 << 10;

    private long _receivedBytes;

    /// <summary>The slowest figure of the call before that this rank has heard of; 0 for none.</summary>
    /// <remarks>Once the call is complete, it is the same on every rank.</remarks>
    public int SlowestPicosecondsPerByte { get; private set; }

    public void Hear(int picosecondsPerByte) => SlowestPicosecondsPerByte = Math.Max(SlowestPicosecondsPerByte, picosecondsPerByte);

    public void Count(int payloadBytes) => _receivedBytes += payloadBytes;

    /// <summary>This rank's figure for this call; 0 if too few bytes came.</summary>
    public int PicosecondsPerByte(double now) =>
        _receivedBytes < MinBytes ? 0 : (int)Math.Clamp(1e12 * (now - startedAt) / _receivedBytes, 1, int.MaxValue);
}
