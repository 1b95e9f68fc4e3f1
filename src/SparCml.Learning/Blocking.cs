using SparCml.Learning.Storage;

namespace SparCml.Learning;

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

    /// <summary>What each rank has written, in rank order.</summary>
    public static List<T> Exchange<T>(
        this Communicator world, Action<BinaryWriter> write, Func<BinaryReader, T> read, CollectiveOptions options,
        CancellationToken cancellation)
    {
        byte[][] byRank = world.Wait(world.AllGatherBytesAsync(ChecksummedFile.ToBytes(write), options, cancellation));
        return [.. byRank.Select(bytes => read(new BinaryReader(new MemoryStream(bytes))))];
    }
}
