using Akka.Event;

namespace SparCml.Actors.Membership;

/// <summary>
/// Akka prints the events that are still queued at shutdown to standard output, whatever the log level, unless this stands in.
/// </summary>
internal sealed class SilentLogger : MinimalLogger
{
    protected override void Log(object message)
    {
    }
}
