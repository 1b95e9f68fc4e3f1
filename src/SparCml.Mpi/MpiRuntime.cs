using Akka.Configuration;
using SparCml.Actors;

namespace SparCml.Mpi;

/// <summary>The process's one use of MPI. Unless the application initialized it, it lasts until the process ends.</summary>
internal sealed class MpiRuntime
{
    private static readonly Lock s_gate = new();
    private static MpiRuntime? s_current;

    private readonly TaskCompletionSource _initialized = new(TaskCreationOptions.RunContinuationsAsynchronously);
    private readonly TaskCompletionSource _exiting = new();
    private readonly Thread? _main;

    private MpiRuntime(MpiLibrary mpi)
    {
        Mpi = mpi;
        if (mpi.IsInitialized)
        {
            _initialized.SetResult();
        }
        else
        {
            _main = new Thread(RunMain) { IsBackground = true, Name = "sparcml-mpi" };
            _main.UnsafeStart();
        }

        AppDomain.CurrentDomain.ProcessExit += (_, _) => Exit();
    }

    /// <summary>Raised as the process ends, while MPI still runs.</summary>
    public event Action? Exiting;

    public MpiLibrary Mpi { get; }

    /// <summary>Whether SparCML initialized MPI, so that nothing else calls it.</summary>
    public bool IsOwn => _main is not null;

    public Task Initialized => _initialized.Task;

    /// <summary>Set when a rank has stopped answering. Finalizing would wait for it; without, the launcher ends the job.</summary>
    public bool IsBroken { get; set; }

    public static MpiRuntime For(Settings settings)
    {
        lock (s_gate)
        {
            s_current ??= new MpiRuntime(new MpiLibrary(MpiLoader.Load(settings.MpiLibrary, settings.MpiLaunch)));
            return s_current.Mpi.IsFinalized ? throw new ConfigurationException("The application has finalized MPI already.") : s_current;
        }
    }

    /// <summary>The thread that initializes MPI has to be the one that finalizes it.</summary>
    private void RunMain()
    {
        try
        {
            // Asking for more would make Open MPI pass over a UCX that was built without threads, and the fabric with it.
            Mpi.Initialize(ThreadLevel.Serialized);
            _initialized.SetResult();
            _exiting.Task.Wait();
            lock (Mpi.Gate)
            {
                if (!Mpi.IsFinalized)
                    Mpi.Finish();
            }
        }
        catch (IOException e)
        {
            _initialized.TrySetException(new CollectiveException($"{e.Message}.", cause: e));
        }
    }

    private void Exit()
    {
        Exiting?.Invoke();
        if (IsBroken || !Initialized.IsCompleted)
            return;
        _exiting.SetResult();
        _main?.Join();
    }
}
