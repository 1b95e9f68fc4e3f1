using System.Diagnostics;
using SparCml.Actors.Messages;

namespace SparCml.Actors.Collectives;

/// <summary>What a caller asked for, and the task that it waits on.</summary>
internal abstract class Collective(Group group, CollectiveOptions options, Signature signature)
{
    /// <summary>A receive has the caller's group until it is matched, and then its sender and itself.</summary>
    public Group Group { get; set; } = group;

    /// <summary>Null unless it is a send or a receive.</summary>
    public Envelope? Envelope { get; set; }

    public CollectiveOptions Options => options;

    public Signature Signature => signature;

    /// <summary>The caller's trace, if any.</summary>
    public ActivityContext Parent { get; } = Activity.Current?.Context ?? default;

    /// <summary>Set by the engine when the call starts.</summary>
    public CallId? Id { get; set; }

    /// <summary>The caller's token, and its link to the rank.</summary>
    public (CancellationToken Token, CancellationTokenRegistration Registration) Cancellation { get; set; }

    public Exception? Error { get; private set; }

    /// <summary>Starts the state machine, or starts it anew.</summary>
    public abstract Routine Run(Call call);

    /// <summary>Records the outcome and lets go of the input.</summary>
    public virtual void Finish(Exception? error) => Error = error;

    /// <summary>Completes the caller's task, which runs the caller's continuations: never call it inside the actor.</summary>
    public abstract void Publish();
}

/// <summary>A collective with a result. It owns <paramref name="input"/> until it finishes.</summary>
internal sealed class Collective<TResult>(
    Group group, CollectiveOptions options, Signature signature, IDisposable? input, Func<Call, Routine<TResult>> body)
    : Collective(group, options, signature)
{
    private readonly TaskCompletionSource<TResult> _completion = new();
    private Routine<TResult>? _routine;
    private TResult? _resultOfJointCall;

    public Task<TResult> Task => _completion.Task;

    public override Routine Run(Call call) => _routine = body(call);

    /// <summary>For a <see cref="JointCall"/> that has done this call's work.</summary>
    public void Give(TResult result) => _resultOfJointCall = result;

    public override void Finish(Exception? error)
    {
        base.Finish(error);
        input?.Dispose();
    }

    public override void Publish()
    {
        Cancellation.Registration.Unregister();
        if (Error is null)
            _completion.SetResult(_routine is null ? _resultOfJointCall! : _routine.GetResult());
        else if (Error is OperationCanceledException)
            _completion.SetCanceled(Cancellation.Token);
        else
            _completion.SetException(Error);
    }
}
