using System.Diagnostics.CodeAnalysis;
using System.Runtime.CompilerServices;

[assembly: SuppressMessage("Performance", "CA1822", Scope = "type", Target = "~T:SparCml.Actors.Collectives.RoutineBuilder",
    Justification = "The compiler calls instance methods.")]
[assembly: SuppressMessage("Performance", "CA1822", Scope = "type", Target = "~T:SparCml.Actors.Collectives.RoutineBuilder`1",
    Justification = "The compiler calls instance methods.")]

namespace SparCml.Actors.Collectives;

/// <summary>The methods that the compiler calls for an <c>async</c> <see cref="Routine"/>.</summary>
internal readonly struct RoutineBuilder(Routine routine)
{
    public Routine Task => routine;

    public static RoutineBuilder Create() => new(new Routine());

    public void Start<TMachine>(ref TMachine machine)
        where TMachine : IAsyncStateMachine => machine.MoveNext();

    public void SetStateMachine(IAsyncStateMachine machine) => _ = machine;

    public void SetResult() => routine.Complete(null);

    public void SetException(Exception error) => routine.Complete(error);

    public void AwaitOnCompleted<TAwaiter, TMachine>(ref TAwaiter awaiter, ref TMachine machine)
        where TAwaiter : INotifyCompletion
        where TMachine : IAsyncStateMachine => awaiter.OnCompleted(routine.Resumer(ref machine));

    public void AwaitUnsafeOnCompleted<TAwaiter, TMachine>(ref TAwaiter awaiter, ref TMachine machine)
        where TAwaiter : ICriticalNotifyCompletion
        where TMachine : IAsyncStateMachine => throw new NotSupportedException("An algorithm awaits only its own call, never a task.");
}

/// <summary>The methods that the compiler calls for an <c>async</c> <see cref="Routine{T}"/>.</summary>
internal readonly struct RoutineBuilder<T>(Routine<T> routine)
{
    public Routine<T> Task => routine;

    public static RoutineBuilder<T> Create() => new(new Routine<T>());

    public void Start<TMachine>(ref TMachine machine)
        where TMachine : IAsyncStateMachine => machine.MoveNext();

    public void SetStateMachine(IAsyncStateMachine machine) => _ = machine;

    public void SetResult(T result) => routine.Succeed(result);

    public void SetException(Exception error) => routine.Complete(error);

    public void AwaitOnCompleted<TAwaiter, TMachine>(ref TAwaiter awaiter, ref TMachine machine)
        where TAwaiter : INotifyCompletion
        where TMachine : IAsyncStateMachine => new RoutineBuilder(routine).AwaitOnCompleted(ref awaiter, ref machine);

    public void AwaitUnsafeOnCompleted<TAwaiter, TMachine>(ref TAwaiter awaiter, ref TMachine machine)
        where TAwaiter : ICriticalNotifyCompletion
        where TMachine : IAsyncStateMachine => new RoutineBuilder(routine).AwaitUnsafeOnCompleted(ref awaiter, ref machine);
}
