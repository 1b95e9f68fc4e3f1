using System.Runtime.InteropServices;

namespace SparCml.Cli;

/// <summary>
/// Turns Ctrl-C, a request to terminate or a closed terminal into cancellation, and ends the process if that is not heeded.
/// </summary>
internal sealed class Interruption : IDisposable
{
    private static readonly TimeSpan s_patience = TimeSpan.FromSeconds(8);

    private readonly CancellationTokenSource _source = new();
    private readonly PosixSignalRegistration[] _registrations;

    public Interruption() => _registrations = [On(PosixSignal.SIGHUP, 1), On(PosixSignal.SIGINT, 2), On(PosixSignal.SIGTERM, 15)];

    public CancellationToken Token => _source.Token;

    public int ExitStatus { get; private set; }

    public void Dispose()
    {
        Array.ForEach(_registrations, registration => registration.Dispose());
        _source.Dispose();
    }

    private PosixSignalRegistration On(PosixSignal signal, int number) => PosixSignalRegistration.Create(signal, context =>
    {
        context.Cancel = true;
        ExitStatus = Cli.ExitStatus.Signalled + number;
        _ = Task.Delay(s_patience).ContinueWith(_ => Environment.Exit(ExitStatus), TaskScheduler.Default);
        _ = _source.CancelAsync();
    });
}
