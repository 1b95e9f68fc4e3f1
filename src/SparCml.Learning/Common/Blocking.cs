namespace SparCml.Learning.Common;

/// <summary>For code that has the rank's training thread, and so knows that the rank does nothing else while it waits.</summary>
internal static class Blocking
{
    public static void Wait(this Communicator world, Task calls)
    {
        using IDisposable blocked = world.DeclareBlocked();
        calls.GetAwaiter().GetResult();
    }

    public static T Wait<T>(this Communicator world, Task<T> call)
    {
        world.Wait((Task)call);
        return call.Result;
    }
}
