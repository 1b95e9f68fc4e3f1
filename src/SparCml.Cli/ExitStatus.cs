namespace SparCml.Cli;

internal static class ExitStatus
{
    public const int Done = 0;
    public const int Failed = 1;
    public const int BadInput = 2;

    /// <summary>A process that a signal ends has this status plus the signal's number.</summary>
    public const int Signalled = 128;
}

/// <summary>The arguments, or a file that they name, cannot be used.</summary>
internal sealed class UsageException(string message) : Exception(message);
