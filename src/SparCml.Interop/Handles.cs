using System.Collections.Concurrent;
using System.Runtime.InteropServices;

namespace SparCml.Interop;

/// <summary>The handles of the C interface. <c>sparcml.h</c> has its conventions, and says what each function does.</summary>
/// <remarks>A handle is a number that is never used twice, so one that was freed, or never given out, can be refused.</remarks>
internal static class Handles
{
    private static readonly ConcurrentDictionary<nint, Task> s_tasks = new();
    private static long s_lastHandle;

    /// <summary>For a handle that is not valid, a task that has failed for that reason.</summary>
    public static Task TaskOf(nint handle) =>
        s_tasks.TryGetValue(handle, out Task? task) ? task : Task.FromException(new ArgumentException($"{handle} is no live handle."));

    /// <summary>What a task that has succeeded has made. Its handle stands for that from then on.</summary>
    public static T ResultOf<T>(nint handle)
        where T : class =>
        ResultOrNull<T>(handle) ?? throw new ArgumentException($"{handle} is no live handle of the kind {typeof(T).Name}.");

    /// <summary>For a function that has no task through which to report a bad handle.</summary>
    public static T? ResultOrNull<T>(nint handle)
        where T : class => s_tasks.GetValueOrDefault(handle) is Task<T> { IsCompletedSuccessfully: true } task ? task.Result : null;

    /// <returns>Null if the handle was not valid.</returns>
    public static Task? Remove(nint handle) => s_tasks.TryRemove(handle, out Task? task) ? task : null;

    /// <summary>For a function that may make a collective call, which comes after the sums that are held.</summary>
    public static nint Start(Func<Task> call)
    {
        HeldRows.Start();
        return Catching(call);
    }

    public static nint Catching(Func<Task> call)
    {
        try
        {
            return Add(call());
        }
        catch (Exception e)
        {
            return Add(Task.FromException(e));
        }
    }

    public static nint Make<T>(Func<T> create) => Start(() => Task.FromResult(create()));

    public static nint Do(Action work)
    {
        HeldRows.Start();
        return DoLocally(work);
    }

    /// <summary>For work that involves no other rank, so that the sums that are held may stay so.</summary>
    public static nint DoLocally(Action work) => Catching(() =>
    {
        work();
        return Task.CompletedTask;
    });

    public static string Text(nint utf8) => Marshal.PtrToStringUTF8(utf8) ?? "";

    private static nint Add(Task task)
    {
        nint handle = (nint)Interlocked.Increment(ref s_lastHandle);
        s_tasks[handle] = task;
        return handle;
    }
}
