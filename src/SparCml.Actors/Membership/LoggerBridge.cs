using System.Runtime.CompilerServices;
using Akka.Actor;
using Akka.Dispatch;
using Akka.Event;
using Microsoft.Extensions.Logging;
using SparCml.Actors.Transports;
using AkkaLevel = Akka.Event.LogLevel;
using Level = Microsoft.Extensions.Logging.LogLevel;

namespace SparCml.Actors.Membership;

/// <summary>Passes the log of an actor system that SparCML created on to the user's <see cref="ILogger"/>.</summary>
internal sealed class LoggerBridge : UntypedActor, IRequiresMessageQueue<ILoggerMessageQueueSemantics>
{
    private const double RepeatAfterSeconds = 60;
    private const int MaxRemembered = 1000;

    // Enough to hold the address that a warning is about, and not the details that differ each time.
    private const int ComparedCharacters = 120;

    private readonly Dictionary<string, double> _warnedAt = [];

    public static ConditionalWeakTable<ActorSystem, ILogger> Targets { get; } = [];

    protected override void OnReceive(object message)
    {
        if (message is InitializeLogger)
            Sender.Tell(new LoggerInitialized());
        if (message is not LogEvent entry || !Targets.TryGetValue(Context.System, out ILogger? log))
            return;
        Level level = entry.LogLevel() switch
        {
            AkkaLevel.ErrorLevel => Level.Error,
            AkkaLevel.WarningLevel => IsRepeat($"{entry.Message}") ? Level.Debug : Level.Warning,
            AkkaLevel.InfoLevel => Level.Information,
            _ => Level.Debug,
        };
        Log.Akka(log, level, entry.LogSource, entry.Message, entry.Cause);
    }

    /// <summary>
    /// Akka warns of each try to reach a node that is dead, and ranks keep trying their seeds for as long as the job runs.
    /// </summary>
    private bool IsRepeat(string warning)
    {
        string start = warning[..Math.Min(warning.Length, ComparedCharacters)];
        if (_warnedAt.TryGetValue(start, out double time) && Clock.Seconds - time < RepeatAfterSeconds)
            return true;
        if (_warnedAt.Count == MaxRemembered)
            _warnedAt.Clear();
        _warnedAt[start] = Clock.Seconds;
        return false;
    }
}
