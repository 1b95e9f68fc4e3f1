using Akka.Actor;
using Akka.Configuration;
using Microsoft.Extensions.Logging;
using Microsoft.Extensions.Logging.Abstractions;
using SparCml.Actors;
using Settings = SparCml.Actors.Settings;

namespace SparCml;

/// <summary>What a rank is configured by and runs in.</summary>
public sealed record JoinOptions
{
    /// <summary>HOCON with <c>sparcml.*</c> settings, and <c>akka.*</c> ones for an actor system that SparCML creates.</summary>
    public Config? Config { get; init; }

    /// <summary>
    /// The application's own actor system, whose configuration is then read too. It is left running when the rank is disposed.
    /// </summary>
    public ActorSystem? ActorSystem { get; init; }

    /// <summary>Where joins, losses and refused connections are logged.</summary>
    public ILoggerFactory? LoggerFactory { get; init; }

    internal ILogger CreateLogger() =>
        LoggerFactory is null ? NullLogger.Instance : new GuardedLogger(LoggerFactory.CreateLogger("SparCml"));

    internal Settings LoadSettings(Func<string, string?> environment) =>
        Settings.Load(Config.SafeWithFallback(ActorSystem?.Settings.Config), environment);
}
