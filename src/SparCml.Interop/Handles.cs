using System.Runtime.InteropServices;

namespace SparCml.Interop;

/// <summary>The conventions of the C interface.</summary>
/// <remarks>
/// Every object crosses as a handle, which the caller gives back to <c>Free</c>. A function that can fail returns the handle of a task,
/// and reports even a bad argument through that, so no exception reaches native code. The caller keeps all memory that it passed alive
/// and unchanged until the task has ended. Nothing here calls back, so the host's interpreter may exit at any time.
/// </remarks>
internal static class Handles
{
    public static nint Of(object target) => GCHandle.ToIntPtr(GCHandle.Alloc(target));

    public static T Get<T>(nint handle) => (T)GCHandle.FromIntPtr(handle).Target!;

    /// <summary>What a task that has succeeded has made. Its handle stands for that from then on.</summary>
    public static T ResultOf<T>(nint task) => Get<Task<T>>(task).Result;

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
            return Of(call());
        }
        catch (Exception e)
        {
            return Of(Task.FromException(e));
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
}
