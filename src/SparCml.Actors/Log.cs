using Microsoft.Extensions.Logging;
using SparCml.Actors.Collectives;

namespace SparCml.Actors;

/// <summary>Everything that the library logs.</summary>
internal static partial class Log
{
    [LoggerMessage(1, LogLevel.Information, "Joined as rank {Rank} of {Size} in generation {Generation}. Measured: {Network}")]
    public static partial void Joined(ILogger log, int rank, int size, int generation, Network network);

    [LoggerMessage(2, LogLevel.Warning, "Rank {Rank} reports: {Loss}")]
    public static partial void RankLost(ILogger log, int rank, string loss);

    [LoggerMessage(3, LogLevel.Warning, "Refused a data connection from {Address}: {Reason}")]
    public static partial void Refused(ILogger log, string address, string reason);

    [LoggerMessage(4, LogLevel.Information, "Generation {Generation} did not connect, so the group forms again: {Reason}")]
    public static partial void FormingAgain(ILogger log, int generation, string reason);

    [LoggerMessage(6, LogLevel.Warning, "Rank {Rank} writes no more of the timeline: {Reason}")]
    public static partial void TimelineStopped(ILogger log, int rank, string reason);

    [LoggerMessage(7, LogLevel.Warning, "Rank {Rank} warns: {Text}")]
    public static partial void Warning(ILogger log, int rank, string text);

    [LoggerMessage(8, LogLevel.Warning, "This node's seed is in another cluster now, so the node joins again.")]
    public static partial void JoiningAgain(ILogger log);

    [LoggerMessage(EventId = 5, Message = "Akka {Source}: {Text}")]
    public static partial void Akka(ILogger log, LogLevel level, string source, object? text, Exception? cause);
}
