using System.Runtime.CompilerServices;
using Akka.Actor;
using Akka.Dispatch;
using Akka.Event;
using Microsoft.Extensions.Logging;
using AkkaLevel = Akka.Event.LogLevel;
using Level = Microsoft.Extensions.Logging.LogLevel;

namespace SparCml.Actors.Membership;

/// <summary>Passes the log of an actor system that SparCML created on to the user's <see cref="ILogger"/>.</summary>
internal sealed class LoggerBridge : UntypedActor, IRequiresMessageQueue<ILoggerMessageQueueSemantics>
{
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
            AkkaLevel.WarningLevel => Level.Warning,
            AkkaLevel.InfoLevel => Level.Information,
            _ => Level.Debug,
        };
        Log.Akka(log, level, entry.LogSource, entry.Message, entry.Cause);
    }
}
